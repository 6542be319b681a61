// Lua scripts that read and write notes in Redis: short texts that the processes on one budget leave for each other.

import { MAX_NOTES_IN_TOPIC } from '../limiter/store.js';

export type NoteRow = [key: string, text: string, ageMs: string];

/**
 * Lua helpers for both scripts. KEYS[1] is a topic: a hash from each note's key to "SERIAL WRITTEN_AT EXPIRES_AT TEXT".
 * The serial number keeps the notes in order even if the clock is set back. Tests pass one extra argument, which
 * replaces Redis's clock.
 */
const SHARED = `
local function clock(fake)
  if fake then return tonumber(fake) end
  local time = redis.call('TIME')
  return time[1] * 1000 + time[2] / 1000
end
local function oldestFirst()
  local fields, notes = redis.call('HGETALL', KEYS[1]), {}
  for index = 1, #fields, 2 do
    local serial, at, till, text = string.match(fields[index + 1], '^(%S+) (%S+) (%S+) (.*)$')
    notes[#notes + 1] = { key = fields[index], serial = tonumber(serial), at = tonumber(at), till = tonumber(till), text = text }
  end
  table.sort(notes, function(a, b) return a.serial < b.serial end)
  return notes
end
`;

const READ_NOTES_SCRIPT = `${SHARED}
local now, rows = clock(ARGV[1]), {}
for _, note in ipairs(oldestFirst()) do
  if note.till > now then rows[#rows + 1] = { note.key, note.text, string.format('%.17g', math.max(0, now - note.at)) } end
end
return rows
`;

/** ARGV is the note's key, its text, and how long to keep it. The hash expires when its last note does. */
const WRITE_NOTE_SCRIPT = `${SHARED}
local now, notes = clock(ARGV[4]), oldestFirst()
local lastTill, room = now + tonumber(ARGV[3]), ${MAX_NOTES_IN_TOPIC}
if lastTill > now then
  local serial = #notes > 0 and notes[#notes].serial + 1 or 1
  redis.call('HSET', KEYS[1], ARGV[1], string.format('%d %.17g %.17g ', serial, now, lastTill) .. ARGV[2])
  room = room - 1
else
  redis.call('HDEL', KEYS[1], ARGV[1])
end
for index = #notes, 1, -1 do
  local note = notes[index]
  if note.key ~= ARGV[1] then
    if note.till > now and room > 0 then
      lastTill, room = math.max(lastTill, note.till), room - 1
    else
      redis.call('HDEL', KEYS[1], note.key)
    end
  end
end
redis.call('PEXPIRE', KEYS[1], string.format('%d', math.ceil(math.max(0, lastTill - now)) + (ARGV[4] and 60000 or 1)))
`;

export const NOTE_SCRIPTS = { readNotes: { lua: READ_NOTES_SCRIPT }, writeNote: { lua: WRITE_NOTE_SCRIPT } };
