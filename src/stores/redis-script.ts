import { CLAIM_GRACE_MS, CLAIM_RENEWAL_MS, CLOCK_STEP_MS, NO_WAIT_MS } from '../limiter/decide.js';
import { ALGORITHMS } from '../limiter/kinds.js';
import type { Algorithm, Slot } from '../limiter/tally.js';
import { EMPTY_SLOTS } from '../limiter/tally.js';
import { LUA_ALGORITHMS, LUA_LOG } from './redis-algorithms.js';
import { LUA_CALENDAR } from './redis-calendar.js';

/**
 * Lua helpers for both scripts. A tally is stored as MessagePack, since Lua's JSON keeps 14 digits and a time needs 17.
 * A log is a sorted set.
 */
const SHARED = `
local function exact(number) return string.format('%.17g', number) end
local function costOf(member) return tonumber(string.match(member, '^[^:]+')) end
local function redisNow()
  local time = redis.call('TIME')
  return time[1] * 1000 + time[2] / 1000
end
`;

function luaTable(entries: Array<[string, string | number]>): string {
  // `until` is a keyword in Lua, so that field is called `till` in Redis.
  return `{ ${entries.map(([name, value]) => `${name} = ${value}`).join(', ')} }`.replace(/\buntil\b/g, 'till');
}

function luaSlots({ slots }: Algorithm): string {
  return luaTable(Object.entries<Slot>(slots).map(([field, slot]) => [field, `'${slot}'`]));
}

/** A Lua port of `fromStored` and `toStored` in `limiter/kinds.ts`. */
const STORED_FORM = `
local EMPTY_SLOTS = ${luaTable(Object.entries(EMPTY_SLOTS))}
local SLOTS = ${luaTable(Object.entries(ALGORITHMS).map(([kind, algorithm]) => [kind, luaSlots(algorithm)]))}
local function commonPart(t)
  return { counter = t.counter, offsetMs = t.offsetMs, seenAt = t.seenAt, used = t.used, total = t.total,
    claims = t.claims, expiresAt = t.expiresAt }
end
local function fromStored(stored)
  local t = commonPart(stored)
  for field, slot in pairs(SLOTS[t.counter.kind]) do t[field] = stored[slot] or EMPTY_SLOTS[slot] end
  return t
end
local function toStored(t)
  local stored = commonPart(t)
  for slot, value in pairs(EMPTY_SLOTS) do stored[slot] = value end
  for field, slot in pairs(SLOTS[t.counter.kind]) do stored[slot] = t[field] end
  return stored
end
`;

/**
 * The rate limiter's atomic step: a line-for-line Lua port of `decide` in `limiter/decide.ts`. A property test checks
 * that the two agree. KEYS are a tally and a log for each correction, pause and charge, and for its alias. ARGV[1] is
 * the request as JSON. In tests, ARGV[2] replaces Redis's clock.
 */
export const DECIDE_SCRIPT = `${SHARED}${LUA_LOG}${LUA_ALGORITHMS}${LUA_CALENDAR}${STORED_FORM}
local request = cjson.decode(ARGV[1])
local storeNow = ARGV[2] and tonumber(ARGV[2]) or redisNow()
local nextKey = 1

local function keep(claims, wanted)
  local kept = {}
  for _, claim in ipairs(claims) do if wanted(claim) then kept[#kept + 1] = claim end end
  return kept
end

local function isLive(key)
  local packed = redis.call('GET', key)
  return packed and cmsgpack.unpack(packed).expiresAt > storeNow
end

local function open(counter)
  local c = { key = KEYS[nextKey], logKey = KEYS[nextKey + 1], algorithm = algorithms[counter.kind],
    count = counter.count, periodMs = counter.periodMs, unitMs = counter.periodMs / counter.count }
  nextKey = nextKey + 2
  if counter.alias then
    if not isLive(c.key) and isLive(KEYS[nextKey]) then
      c.key, c.logKey, counter.id, counter.key = KEYS[nextKey], KEYS[nextKey + 1], counter.alias.id, counter.alias.key
    end
    counter.alias, nextKey = nil, nextKey + 2
  end
  if counter.calendar then
    c.algorithm, c.offsets = calendar, counter.calendar.offsets
    counter.calendar.offsets = nil
  end
  local packed = redis.call('GET', c.key)
  local t = packed and cmsgpack.unpack(packed)
  c.stored = t
  if not t or t.expiresAt <= storeNow then
    if counter.kind == 'sliding' then redis.call('UNLINK', c.logKey) end
    t = { counter = counter, offsetMs = 0, seenAt = storeNow, used = 0, total = 0, claims = {} }
  end
  t = fromStored(t)
  local behindMs = t.seenAt - (storeNow + t.offsetMs)
  if behindMs > ${CLOCK_STEP_MS} and not counter.calendar then t.offsetMs = t.offsetMs + behindMs end
  c.tally, c.now = t, storeNow + t.offsetMs
  t.seenAt = c.now
  if t.counter.count ~= counter.count and c.algorithm.recount then c.algorithm.recount(c, t) end
  t.counter = counter
  t.claims = keep(t.claims, function(claim) return claim.till > c.now end)
  c.algorithm.advance(c, t)
  return c, t
end

local function close(c, t)
  local till = c.algorithm.expiresAt(t)
  for _, claim in ipairs(t.claims) do till = max(till, claim.till) end
  if till > c.now then
    t.expiresAt = storeNow + (till - c.now)
    local ttl = string.format('%d', math.ceil(till - c.now) + (ARGV[2] and 60000 or 1))
    redis.call('SET', c.key, cmsgpack.pack(toStored(t)), 'PX', ttl)
    if t.counter.kind == 'sliding' then redis.call('PEXPIRE', c.logKey, ttl) end
  elseif c.stored or t.used > 0 then
    redis.call('UNLINK', c.key, c.logKey)
  end
end

for _, correction in ipairs(request.corrections) do
  local c, t = open(correction.counter)
  c.algorithm[correction.refund and 'refund' or correction.settled and 'settle' or 'correct'](c, t, correction)
  close(c, t)
end
for _, each in ipairs(request.pauses) do
  local c, t = open(each.counter)
  t.endsAt = max(t.endsAt, c.now + each.waitMs)
  close(c, t)
end

local claimant, opened, blockedBy, longestMs = request.claimant, {}, 0, 0
for index, charge in ipairs(request.charges) do
  local c, t = open(charge.counter)
  local ahead = 0
  if claimant then
    t.claims = keep(t.claims, function(claim) return claim.owner ~= claimant.owner end)
    for _, claim in ipairs(t.claims) do
      if claim.since < (claimant.since or math.huge) then ahead = ahead + claim.cost end
    end
  end
  local free = charge.cost == 0 and charge.counter.kind ~= 'pause'
  local exactMs = free and 0 or c.algorithm.waitMs(c, t, charge.cost, ahead)
  c.waitMs = exactMs > ${NO_WAIT_MS} and exactMs or 0
  if c.waitMs > longestMs then blockedBy, longestMs = index, c.waitMs end
  opened[index] = c
end

local reply = { exact(blockedBy - 1), exact(storeNow) }
for index, charge in ipairs(request.charges) do
  local c = opened[index]
  local t, cost = c.tally, charge.cost
  local mark = t.total
  if blockedBy == 0 and cost > 0 then
    c.algorithm.charge(c, t, cost, c.now + charge.marginMs)
    t.total = t.total + cost
  elseif index == blockedBy and cost > 0 and claimant and c.waitMs <= claimant.patienceMs then
    local till = c.now + min(c.waitMs, ${CLAIM_RENEWAL_MS}) + ${CLAIM_GRACE_MS}
    t.claims[#t.claims + 1] = { owner = claimant.owner, since = claimant.since or storeNow, cost = cost, till = till }
  end
  if c.algorithm.mark then mark = c.algorithm.mark(t) end
  for _, number in ipairs({ c.waitMs, t.used, c.algorithm.resetMs(c, t), c.now, mark }) do
    reply[#reply + 1] = exact(number)
  end
  close(c, t)
end
return reply
`;

/**
 * Reads one counter for a snapshot: its definition as JSON, its numbers by name, and its log. KEYS are its tally and
 * its log.
 */
export const READ_SCRIPT = `${SHARED}
local packed = redis.call('GET', KEYS[1])
if not packed then return nil end
local t, numbers = cmsgpack.unpack(packed), {}
for name, value in pairs(t) do
  if type(value) == 'number' then numbers[#numbers + 1] = { name == 'till' and 'until' or name, exact(value) } end
end
return { cjson.encode(t.counter), numbers, redis.call('ZRANGE', KEYS[2], 0, -1, 'WITHSCORES') }
`;
