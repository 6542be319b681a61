/** Makes a function that passes a message on to `say`, unless one with the same topic has been passed on. */
export function oncePerTopic(say: (message: string) => void): (topic: string, message: string) => void {
  const topics = new Set<string>();
  return (topic: string, message: string): void => {
    if (topics.has(topic)) return;
    topics.add(topic);
    say(message);
  };
}
