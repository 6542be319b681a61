import { createDecoder, isDecodable } from '../executors/http/decoder.js';
import type { Tap } from '../job/attempt.js';

/** Wraps `tap` so that it reads a decompressed copy of a relayed body. Undefined if the encoding is not supported. */
export function decompressingTap(encoding: string | undefined, tap: Tap): Tap | undefined {
  const name = encoding?.toLowerCase() ?? 'identity';
  if (!isDecodable(name)) return name === 'identity' ? tap : undefined;
  let decoder: ReturnType<typeof createDecoder> | undefined;
  return {
    write(chunk: Buffer): void {
      decoder ??= createDecoder(name, chunk[0])
        .on('data', (plain: Buffer) => tap.write(plain))
        .on('end', () => tap.end())
        .on('error', () => undefined);
      decoder.write(chunk);
    },
    end: (): void => void (decoder ?? tap).end(),
  };
}
