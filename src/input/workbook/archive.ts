import { closeSync, fstatSync, readSync } from 'node:fs';
import { crc32 } from 'node:zlib';
import yauzl, { type Entry, type ZipFile } from 'yauzl';
import { causeOf, UsageError } from '../../support/errors.js';
import { damaged, encrypted, tooLarge } from './errors.js';
import { containerIn } from './signature.js';

/** Office keeps an encrypted workbook in a compound file, under this name. */
const ENCRYPTED_STREAM = Buffer.from('EncryptedPackage', 'utf16le');

function isEncrypted(descriptor: number): boolean {
  // The name is inside one sector of the file, and chunks end where sectors do, so no chunk's end splits it.
  const chunk = Buffer.alloc(1 << 16);
  for (let position = 0; readSync(descriptor, chunk, { position }) > 0; position += chunk.length)
    if (chunk.includes(ENCRYPTED_STREAM)) return true;
  return false;
}

function refuseOtherFiles(descriptor: number): void {
  const container = containerIn(descriptor);
  if (container === 'zip') return;
  if (fstatSync(descriptor).size === 0) throw damaged('it is empty');
  if (!container) throw new UsageError('it is not an .xlsx workbook. If it is text, give its --format, such as csv.');
  if (isEncrypted(descriptor)) throw encrypted();
  throw new UsageError('it is an old .xls workbook, or another Office document. Save it as .xlsx or as CSV.');
}

/** The zip archive that holds a workbook. The files in it are called parts, and the case of their names is ignored. */
export class Archive {
  private constructor(
    private readonly zip: ZipFile,
    private readonly entries: ReadonlyMap<string, Entry>,
  ) {}

  /** Takes over the descriptor, and closes it if the file is refused. */
  static async open(descriptor: number): Promise<Archive> {
    let zip: ZipFile | undefined;
    try {
      refuseOtherFiles(descriptor);
      zip = await yauzl.fromFdPromise(descriptor, { autoClose: false });
      const entries = new Map<string, Entry>();
      for await (const entry of zip.eachEntry()) entries.set(entry.fileName.toLowerCase(), entry);
      return new Archive(zip, entries);
    } catch (error) {
      if (zip) zip.close();
      else closeSync(descriptor);
      if (error instanceof UsageError) throw error;
      throw damaged(zip ? causeOf(error) : 'its end is missing or unreadable');
    }
  }

  has(part: string): boolean {
    return this.entries.has(part.toLowerCase());
  }

  /** Streams a part's unpacked bytes. A wrong checksum is reported after the last of them. */
  async *read(part: string, limitBytes: number): AsyncGenerator<Buffer> {
    const entry = this.entries.get(part.toLowerCase());
    if (!entry) throw damaged(`${part} is missing`);
    if (entry.isEncrypted()) throw encrypted();
    // The stated size can be trusted: yauzl fails as soon as a part unpacks to more.
    if (entry.uncompressedSize > limitBytes) throw tooLarge(`its part ${part}`, limitBytes);
    let checksum = 0;
    try {
      for await (const chunk of await this.zip.openReadStreamPromise(entry)) {
        checksum = crc32(chunk, checksum);
        yield chunk;
      }
    } catch (error) {
      throw damaged(`${part}: ${causeOf(error)}`);
    }
    if (checksum !== entry.crc32) throw damaged(`${part} has the wrong checksum`);
  }

  close(): void {
    this.zip.close();
  }
}
