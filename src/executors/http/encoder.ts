import type { Transform } from 'node:stream';
import zlib from 'node:zlib';

const { constants } = zlib;
/** Node has this from 22.15. */
const { createZstdCompress } = zlib as { createZstdCompress?(options: { flush: number }): Transform };
const ZSTD_FLUSH = 1;
/** Brotli's default takes seconds for a megabyte. */
const BROTLI_QUALITY = 4;

/** For an encoding that `isDecodable`. Each write comes out at once, so it holds up no stream. */
export function createEncoder(encoding: string): Transform {
  if (encoding === 'zstd' && createZstdCompress) return createZstdCompress({ flush: ZSTD_FLUSH });
  if (encoding !== 'br')
    return (encoding === 'deflate' ? zlib.createDeflate : zlib.createGzip)({ flush: constants.Z_SYNC_FLUSH });
  return zlib.createBrotliCompress({
    flush: constants.BROTLI_OPERATION_FLUSH,
    params: { [constants.BROTLI_PARAM_QUALITY]: BROTLI_QUALITY },
  });
}
