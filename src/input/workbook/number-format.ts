import { format, getFormatInfo, isValidFormat } from 'numfmt';

const DAYS_FROM_1900_TO_1904 = 1462;
/** The day numbers of 1970-01-01 and 10000-01-01, counted from 1900. */
const [UNIX_EPOCH_DAY, END_DAY] = [25_569, 2_958_466];
const DAY_MS = 86_400_000;
/** Excel shows a whole number of this size in scientific notation, unless its format says otherwise. */
const LONG_NUMBER = 1e11;
/** Excel calculates with this many digits. Any more in a fraction are rounding noise. */
const PRECISION = 15;
const MAX_PLAIN_EXPONENT = 30;
const DURATION = /\[(h+|m+|s+)\]/i;
/** Captures the second section of a pattern, which is the one for negative numbers. */
const SECOND_SECTION = /^(?:"[^"]*"|\\.|[^;"\\])*;((?:"[^"]*"|\\.|[^;"\\])*)/;

/** A number in plain decimal notation. A whole number keeps every stored digit, even those that a double would lose. */
function plainNumber(stored: string, value: number): string {
  if (/^-?\d+(\.0*)?$/.test(stored)) return stored.split('.', 1)[0] as string;
  const rounded = Number.isInteger(value) ? value : Number(value.toPrecision(PRECISION));
  const text = String(rounded);
  const exponent = text.split('e')[1];
  return exponent === undefined || Math.abs(Number(exponent)) > MAX_PLAIN_EXPONENT
    ? text
    : rounded.toLocaleString('en-US', { useGrouping: false, maximumSignificantDigits: 21 });
}

/** The ISO 8601 pattern that replaces a date or time pattern. Undefined for others, and for a duration like `[h]:mm`. */
function isoPatternOf(pattern: string, type: string): string | undefined {
  if (DURATION.test(pattern)) return undefined;
  const time = /s\.0/i.test(pattern) ? 'hh:mm:ss.000' : 'hh:mm:ss';
  return { date: 'yyyy-mm-dd', datetime: `yyyy-mm-dd"T"${time}`, time }[type];
}

/** Replaces a pattern that numfmt can't read. A date stays a date, so that it is not given as a count of days. */
function readablePattern(pattern: string): string {
  if (pattern !== '' && isValidFormat(pattern)) return pattern;
  const codes = pattern.replace(/"[^"]*"|\\.|\[[^\]]*\]/g, '');
  if (!/yy/i.test(codes)) return 'General';
  if (!/h:m/i.test(codes)) return 'yyyy-mm-dd';
  return /s[.,]0/i.test(codes) ? 'yyyy-mm-dd hh:mm:ss.000' : 'yyyy-mm-dd hh:mm:ss';
}

function formatNumber(pattern: string, value: number): string {
  return format(pattern, value, { nbsp: false, throws: false });
}

/** numfmt counts a negative duration from the midnight before it, so it is given only the duration's size. */
function negativeDuration(pattern: string, size: number): string {
  const section = SECOND_SECTION.exec(pattern)?.[1];
  if (section === undefined || section.includes('@')) return `-${formatNumber(pattern, size)}`;
  return section && formatNumber(section, size);
}

/** Turns the stored value of a cell into its text, by one of the workbook's number formats. */
export class NumberFormat {
  private readonly pattern: string;
  private readonly type: string;
  private readonly isoPattern: string | undefined;

  constructor(
    pattern: string,
    private readonly is1904: boolean,
  ) {
    this.pattern = readablePattern(pattern);
    this.type = getFormatInfo(this.pattern).type;
    this.isoPattern = isoPatternOf(this.pattern, this.type);
  }

  ofText(text: string): string {
    return this.pattern.length > 1 && this.pattern.includes('@') ? format(this.pattern, text, { nbsp: false }) : text;
  }

  ofNumber(stored: string): string {
    const { pattern, type, isoPattern } = this;
    const value = Number(stored);
    if (!Number.isFinite(value)) return stored;
    if (value < 0 && DURATION.test(pattern)) return negativeDuration(pattern, -value);
    if (isoPattern) {
      // A pattern like `d/m/yy;;` hides the 0 that a formula gets from an empty cell.
      if (value === 0 && formatNumber(pattern, 0) === '') return '';
      // Excel shows a negative time only in a workbook whose dates count from 1904.
      if (value < 0 && type === 'time' && this.is1904) return `-${format(isoPattern, -value)}`;
      const day = value + (this.is1904 ? DAYS_FROM_1900_TO_1904 : 0);
      return day >= 0 && day < END_DAY ? format(isoPattern, day) : plainNumber(stored, value);
    }
    if (/^(general|@)$/i.test(pattern)) return plainNumber(stored, value);
    const size = Math.abs(value);
    const usesExponent = type === 'scientific' || type === 'text' || /general/i.test(pattern);
    const losesDigits = size >= (usesExponent ? LONG_NUMBER : 10 ** PRECISION) && Number.isInteger(value);
    if (losesDigits)
      return plainNumber(stored, value).padStart(value > 0 && /^0+$/.test(pattern) ? pattern.length : 0, '0');
    return formatNumber(pattern, value);
  }

  /** For a date that is stored as ISO 8601 text, as in strict workbooks. It is written like any other date. */
  ofDate(stored: string): string {
    const ms = Date.parse(`${/^\d\d:/.test(stored) ? `1970-01-01T${stored}` : stored.replace(/Z$/, '')}Z`);
    const day = UNIX_EPOCH_DAY + ms / DAY_MS;
    // Excel's day numbers include a 29 February 1900, so earlier ones are off by one.
    return this.isoPattern && day > 60 ? format(this.isoPattern, day) : stored;
  }
}
