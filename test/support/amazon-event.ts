/** One message of Amazon's binary event stream, with zeros for its checksums. */
export function amazonEvent(payload, name = ':event-type', value = 'metadata') {
  const headers = Buffer.from([name.length, ...Buffer.from(name), 7, 0, value.length, ...Buffer.from(value)]);
  const message = Buffer.concat([Buffer.alloc(12), headers, Buffer.from(JSON.stringify(payload)), Buffer.alloc(4)]);
  message.writeUInt32BE(message.length, 0);
  message.writeUInt32BE(headers.length, 4);
  return message;
}
