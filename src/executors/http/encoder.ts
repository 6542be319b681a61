import type { Transform } from 'node:stream';
import zlib from 'node:zlib';

const { constants } = zlib;
/** Available from Node 22.15. */
const { createZstdCompress } = zlib as { createZstdCompress?(options: { flush: number }): Transform };
const ZSTD_FLUSH = 1;
/** Brotli's default quality takes seconds per megabyte. */
const BROTLI_QUALITY = 4;

/** Creates a compressor for an encoding that `isDecodable`. It flushes every write, so it doesn't delay a stream. */
export function createEncoder(encoding: string): Transform {
  if (encoding === 'zstd' && createZstdCompress) return createZstdCompress({ flush: ZSTD_FLUSH });
  if (encoding !== 'br')
    return (encoding === 'deflate' ? zlib.createDeflate : zlib.createGzip)({ flush: constants.Z_SYNC_FLUSH });
  return zlib.createBrotliCompress({
    flush: constants.BROTLI_OPERATION_FLUSH,
    params: { [constants.BROTLI_PARAM_QUALITY]: BROTLI_QUALITY },
  });
}
