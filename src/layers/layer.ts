import type { Semaphore } from '../cache/semaphore.js';
import type { Send, SendOptions, SendResult } from '../engine/send.js';

/** Adds a behaviour to `send`. Neither the engine nor the caller needs to know of it. */
export type Layer = (next: Send) => Send;

/** Runs `load` in one of `slots`. Under `holdsSlot` its result keeps the slot until it is released, as the engine's do. */
export async function inSlot<T>(
  slots: Semaphore,
  { holdsSlot }: SendOptions<T>,
  load: () => Promise<SendResult<T> | undefined>,
): Promise<SendResult<T> | undefined> {
  await slots.acquire();
  let isHeld = true;
  const release = (): void => {
    if (isHeld) slots.release();
    isHeld = false;
  };
  let result: SendResult<T> | undefined;
  try {
    result = await load();
    return result;
  } finally {
    if (result && holdsSlot) result.release = release;
    else release();
  }
}
