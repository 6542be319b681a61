// The leases of `--slots` in Redis. A budget has one hash, from each process's id to its record:
// "SLOTS HELD TICKET SERIAL SEEN_AT RESTORED_AT PID HOST".

import { LEASE_MS, type LeaseAnswer, type LeaseRecord, PLACE_MS, RECOVERY_MS } from '../limiter/leases.js';

/**
 * A Lua port of `decideLease` in `limiter/leases.ts`. A property test checks that the two agree. ARGV[1] is the request
 * as JSON. In tests, ARGV[2] replaces Redis's clock.
 */
export const LEASE_SCRIPT = `
local request, now = cjson.decode(ARGV[1]), tonumber(ARGV[2] or '')
if not now then
  local time = redis.call('TIME')
  now = time[1] * 1000 + time[2] / 1000
end
local function save(r)
  local numbers = string.format('%.17g %.17g %.17g %.17g %.17g %.17g %.17g ',
    r.slots, r.held, r.ticket, r.serial, r.seenAt, r.restoredAt, r.pid)
  redis.call('HSET', KEYS[1], r.owner, numbers .. r.host)
end

local fields, others, before, lastTicket = redis.call('HGETALL', KEYS[1]), {}, nil, 0
for index = 1, #fields, 2 do
  local slots, held, ticket, serial, seenAt, restoredAt, pid, host =
    string.match(fields[index + 1], '^(%S+) (%S+) (%S+) (%S+) (%S+) (%S+) (%S+) (.*)$')
  local r = { owner = fields[index], slots = tonumber(slots), held = tonumber(held), ticket = tonumber(ticket),
    serial = tonumber(serial), seenAt = tonumber(seenAt), restoredAt = tonumber(restoredAt), pid = tonumber(pid), host = host }
  if now - r.seenAt >= ${LEASE_MS} then
    redis.call('HDEL', KEYS[1], r.owner)
  else
    if r.seenAt > now then
      r.seenAt, r.restoredAt = now, math.min(r.restoredAt, now)
      save(r)
    end
    if r.owner == request.owner then
      before = r
    else
      others[#others + 1], lastTicket = r, math.max(lastTicket, r.ticket)
    end
  end
end

local isOutdated = before and before.serial > request.serial
local own = before
if not isOutdated then
  local wasLost = request.hasRecord and (not before or before.serial < request.serial - 1)
  own = request
  own.ticket = request.wants and (before and before.ticket > 0 and before.ticket or lastTicket + 1) or 0
  own.seenAt, own.restoredAt = now, wasLost and now or before and before.restoredAt or 0
end

local function isRecent(r) return r.restoredAt > 0 and now - r.restoredAt < ${RECOVERY_MS} end
local slots, held, waiting, ahead, isRecovering = own.slots, own.held, 0, 0, isRecent(own)
for _, r in ipairs(others) do
  slots, held, isRecovering = math.min(slots, r.slots), held + r.held, isRecovering or isRecent(r)
  if r.ticket > 0 and now - r.seenAt < ${PLACE_MS} then
    waiting = waiting + 1
    if r.ticket < own.ticket then ahead = ahead + 1 end
  end
end
local isGranted = request.wants and not isOutdated and not isRecovering and held + ahead < slots
if isGranted then own.held, own.ticket, held = own.held + 1, 0, held + 1 end
if own.held > 0 or own.ticket > 0 then save(own) else redis.call('HDEL', KEYS[1], own.owner) end
redis.call('PEXPIRE', KEYS[1], ARGV[2] and 600000 or ${LEASE_MS})
return { isGranted and 1 or 0, slots, held, waiting, ahead, isRecovering and 1 or 0 }
`;

export function leaseAnswerOf([
  granted,
  slots = 0,
  held = 0,
  waiting = 0,
  ahead = 0,
  recovering,
]: number[]): LeaseAnswer {
  return { isGranted: granted === 1, slots, held, waiting, ahead, isRecovering: recovering === 1 };
}

export function leaseRecordsOf(hash: Record<string, string>): LeaseRecord[] {
  return Object.entries(hash).map(([owner, text]): LeaseRecord => {
    const words = text.split(' ');
    const [slots = 0, held = 0, ticket = 0, serial = 0, seenAt = 0, restoredAt = 0, pid = 0] = words.map(Number);
    return { owner, host: words.slice(7).join(' '), pid, slots, held, serial, ticket, seenAt, restoredAt };
  });
}
