import { expect, test } from 'vitest';
import { calendarWindowEnd } from '../../src/support/calendar.js';

test.each([
  ['minute', 'UTC', '2026-01-01T00:00:59.999Z', '2026-01-01T00:01Z'],
  ['day', 'UTC', '2026-01-01T00:00Z', '2026-01-02T00:00Z'],
  ['month', 'UTC', '2028-02-01T00:00Z', '2028-03-01T00:00Z'],
  ['month', 'UTC', '2026-12-31T23:00Z', '2027-01-01T00:00Z'],
  ['hour', 'Asia/Kolkata', '2026-01-01T00:00Z', '2026-01-01T00:30Z'],
  ['hour', 'Asia/Kathmandu', '2026-01-01T00:15Z', '2026-01-01T01:15Z'],
  ['month', 'Pacific/Kiritimati', '2026-01-31T10:00Z', '2026-02-28T10:00Z'],
  // Days of 23 and 25 hours, the months that hold them, and the hours that are skipped and repeated.
  ['day', 'America/Los_Angeles', '2026-03-08T08:00Z', '2026-03-09T07:00Z'],
  ['day', 'America/Los_Angeles', '2026-11-01T07:00Z', '2026-11-02T08:00Z'],
  ['month', 'America/Los_Angeles', '2026-03-01T08:00Z', '2026-04-01T07:00Z'],
  ['month', 'America/Los_Angeles', '2026-11-01T07:00Z', '2026-12-01T08:00Z'],
  ['hour', 'America/Los_Angeles', '2026-03-08T09:30Z', '2026-03-08T10:00Z'],
  ['hour', 'America/Los_Angeles', '2026-11-01T08:30Z', '2026-11-01T09:00Z'],
  ['minute', 'America/Los_Angeles', '2026-11-01T08:59:30Z', '2026-11-01T09:00Z'],
  // A midnight that is skipped, one that is put off, and one that comes twice.
  ['day', 'America/Santiago', '2024-09-07T12:00Z', '2024-09-08T04:00Z'],
  ['day', 'America/Santiago', '2024-04-06T12:00Z', '2024-04-07T04:00Z'],
  ['day', 'America/Havana', '2024-11-02T12:00Z', '2024-11-03T04:00Z'],
  ['day', 'America/Havana', '2024-11-03T04:30Z', '2024-11-04T05:00Z'],
  // Clocks that move by half an hour.
  ['hour', 'Australia/Lord_Howe', '2024-04-06T14:10Z', '2024-04-06T15:30Z'],
  ['hour', 'Australia/Lord_Howe', '2024-10-05T15:00Z', '2024-10-05T15:30Z'],
])('the %s in %s at %s ends at %s', (unit, zone, at, end) => {
  expect(new Date(calendarWindowEnd(unit, zone, Date.parse(at)))).toEqual(new Date(end));
});
