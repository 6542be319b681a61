import { NOTABLE_DELAY_MS } from '../limiter/algorithms/bucket.js';
import { CLAIM_GRACE_MS, CLAIM_RENEWAL_MS, CLOCK_STEP_MS, NO_WAIT_MS } from '../limiter/decide.js';
import { EPSILON } from '../limiter/tally.js';

/** A tally is MessagePack, since Lua's JSON keeps 14 digits and a time needs 17. A log is a sorted set. */
const SHARED = `
local function exact(number) return string.format('%.17g', number) end
local function costOf(member) return tonumber(string.match(member, '^[^:]+')) end
local function redisNow()
  local time = redis.call('TIME')
  return time[1] * 1000 + time[2] / 1000
end
`;

const LOG = `
local function logAdd(c, at, cost)
  local serial = c.tally.total
  while redis.call('ZADD', c.logKey, 'NX', exact(at), exact(cost) .. ':' .. exact(serial) .. ':' .. exact(at)) == 0 do
    serial = serial + 1
  end
end

local function logRemove(c, at, cost)
  for _, member in ipairs(redis.call('ZRANGEBYSCORE', c.logKey, exact(at), exact(at))) do
    if costOf(member) == cost then return redis.call('ZREM', c.logKey, member) == 1 end
  end
  return false
end

local function logDropThrough(c, at)
  local members, cost = redis.call('ZRANGEBYSCORE', c.logKey, '-inf', exact(at)), 0
  for _, member in ipairs(members) do cost = cost + costOf(member) end
  if #members > 0 then redis.call('ZREMRANGEBYSCORE', c.logKey, '-inf', exact(at)) end
  return cost
end

local function logTimeAtCost(c, cost)
  local sum, first, length = 0, 0, 1
  while true do
    local page = redis.call('ZRANGE', c.logKey, first, first + length - 1, 'WITHSCORES')
    if #page == 0 then return nil end
    for i = 1, #page, 2 do
      sum = sum + costOf(page[i])
      if sum >= cost then return tonumber(page[i + 1]) end
    end
    first, length = first + length, length * 8
  end
end
`;

const ALGORITHMS = `
local EPSILON, max, min = ${EPSILON}, math.max, math.min
local function windowsAhead(demand, count) return max(0, math.ceil(demand / count - EPSILON) - 1) end
local function nothing() end

local sliding = {}
function sliding.advance(c, t)
  if t.used == 0 then return end
  local left = t.used - logDropThrough(c, c.now - c.periodMs)
  t.used = (left > EPSILON and c.now < t.till) and left or 0
end
function sliding.waitMs(c, t, cost, ahead)
  local windows = windowsAhead(cost + ahead, c.count)
  local excess = t.used + cost + ahead - (windows + 1) * c.count
  if excess <= EPSILON then return windows * c.periodMs end
  local at = logTimeAtCost(c, excess - EPSILON)
  return (at and at + c.periodMs or t.till) - c.now + windows * c.periodMs
end
function sliding.charge(c, t, cost, countsAt)
  logAdd(c, countsAt, cost)
  t.used, t.till = t.used + cost, max(t.till, countsAt + c.periodMs)
end
function sliding.correct(c, t, x)
  if logRemove(c, x.from, x.cost) then t.used = t.used - x.cost end
  sliding.charge(c, t, x.cost, x.to)
end
function sliding.resetMs(c, t)
  return t.used > 0 and (logTimeAtCost(c, 0) or c.now) + c.periodMs - c.now or 0
end

local fixed = {}
local function carry(c, t, cost, countsAt)
  t.carried, t.carriedUntil = t.carried + cost, max(t.carriedUntil, countsAt + c.periodMs)
end
function fixed.advance(c, t)
  if c.now < t.till then return end
  local carries = t.carried > EPSILON and c.now < t.carriedUntil
  t.used = carries and t.carried or 0
  if carries then t.till, t.floor = t.carriedUntil, t.floor + c.periodMs end
  t.anchor, t.carried, t.carriedUntil = -1, 0, 0
end
function fixed.waitMs(c, t, cost, ahead)
  local windows = windowsAhead(cost + ahead, c.count)
  local fits = t.used + cost + ahead - (windows + 1) * c.count <= EPSILON
  return (fits and 0 or t.till - c.now) + windows * c.periodMs
end
function fixed.charge(c, t, cost, countsAt)
  if t.used == 0 then t.floor = c.now + c.periodMs end
  if t.anchor < 0 then t.anchor, t.till = countsAt, max(t.till, countsAt + c.periodMs) end
  t.used = t.used + cost
  if countsAt >= t.floor then carry(c, t, cost, countsAt) end
end
function fixed.correct(c, t, x)
  if t.used == 0 or x.mark ~= t.floor then
    if x.to <= x.from or x.to < x.mark or x.to + c.periodMs <= c.now then return end
    local opens = t.used == 0
    t.anchor = -1
    fixed.charge(c, t, x.cost, max(x.to, c.now))
    if opens then t.floor = min(t.floor, max(x.mark, c.now - c.periodMs) + c.periodMs) end
    return
  end
  if x.from == t.anchor then t.anchor, t.till = x.to, x.to + c.periodMs end
  if x.from >= t.floor then t.carried = max(0, t.carried - x.cost) end
  if x.to >= t.floor then carry(c, t, x.cost, x.to) end
end
function fixed.resetMs(c, t) return t.used > 0 and t.till - c.now or 0 end

local bucket = {}
function bucket.advance(c, t) t.used = min(t.used, max(0, (t.till - c.now) / c.unitMs)) end
function bucket.waitMs(c, t, cost, ahead)
  local spare = t.counter.size - min(cost, t.counter.size) - ahead
  return t.used <= spare + EPSILON and 0 or t.till - spare * c.unitMs - c.now
end
function bucket.charge(c, t, cost, countsAt)
  local keepsToGrid = t.counter.graceMs > 0 and t.total > 0 and c.now - t.till <= t.counter.graceMs
  t.floor, t.anchor = t.till, countsAt
  t.till = (keepsToGrid and t.till or max(t.till, countsAt)) + cost * c.unitMs
  t.used = t.used + cost
end
function bucket.correct(c, t, x)
  local unit = c.unitMs
  if t.total < x.mark + x.cost - EPSILON then
    bucket.charge(c, t, x.cost, x.to)
    t.total = x.mark + x.cost
  elseif x.from == t.anchor and t.total - x.mark <= x.cost + EPSILON then
    t.anchor, t.till = x.to, max(t.floor, x.to) + x.cost * unit
    local isLate = t.counter.kind == 'bucket' and x.to - x.from > ${NOTABLE_DELAY_MS}
    local refilled = isLate and min(x.cost, (x.to - x.from) / unit) or 0
    t.used = max(t.used, min(max(x.cost, t.used + refilled), (t.till - c.now) / unit))
  elseif x.to > x.from and t.counter.kind == 'bucket' then
    local moved = x.to + max(x.cost, t.total - x.mark) * unit
    local till = max(t.till, min(moved, max(t.till, x.to) + x.cost * unit))
    t.used = min(t.used + (till - t.till) / unit, max(t.used, t.total - x.mark))
    t.floor, t.till = max(t.floor, till - x.cost * unit, x.to + x.cost * unit), till
  end
end
function bucket.resetMs(c, t)
  return t.used > 0 and max(0, t.till - (math.ceil(t.used - EPSILON) - 1) * c.unitMs - c.now) or 0
end

local function leftMs(c, t) return max(0, t.till - c.now) end
local pause = { advance = nothing, waitMs = leftMs, charge = nothing, correct = nothing, resetMs = leftMs }
local algorithms = { sliding = sliding, fixed = fixed, bucket = bucket, gap = bucket, pause = pause }
`;

/**
 * `decide` of `limiter/decide.ts`, line for line; a property test holds the two equal. `until` is a keyword in Lua, so
 * it is `till` here. KEYS are a tally and a log for each correction, pause and charge. ARGV[1] is the request as JSON,
 * and ARGV[2] stands in for Redis's clock in tests.
 */
export const DECIDE_SCRIPT = `${SHARED}${LOG}${ALGORITHMS}
local request = cjson.decode(ARGV[1])
local storeNow = ARGV[2] and tonumber(ARGV[2]) or redisNow()
local nextKey = 1

local function keep(claims, wanted)
  local kept = {}
  for _, claim in ipairs(claims) do if wanted(claim) then kept[#kept + 1] = claim end end
  return kept
end

local function open(counter)
  local c = { key = KEYS[nextKey], logKey = KEYS[nextKey + 1], algorithm = algorithms[counter.kind],
    count = counter.count, periodMs = counter.periodMs, unitMs = counter.periodMs / counter.count }
  nextKey = nextKey + 2
  local packed = redis.call('GET', c.key)
  local t = packed and cmsgpack.unpack(packed)
  c.stored = t
  if not t or t.expiresAt <= storeNow then
    if counter.kind == 'sliding' then redis.call('UNLINK', c.logKey) end
    t = { counter = counter, offsetMs = 0, seenAt = storeNow, used = 0, till = 0, anchor = -1, floor = 0,
      carried = 0, carriedUntil = 0, total = 0, claims = {} }
  end
  local behindMs = t.seenAt - (storeNow + t.offsetMs)
  if behindMs > ${CLOCK_STEP_MS} then t.offsetMs = t.offsetMs + behindMs end
  c.tally, c.now = t, storeNow + t.offsetMs
  t.seenAt = c.now
  if c.algorithm == bucket and t.counter.count ~= counter.count and t.till > c.now then
    t.till, t.anchor = c.now + (t.till - c.now) * t.counter.count / counter.count, -1
  end
  t.counter = counter
  t.claims = keep(t.claims, function(claim) return claim.till > c.now end)
  c.algorithm.advance(c, t)
  return c, t
end

local function close(c, t)
  local till = max(t.till + t.counter.graceMs, t.carriedUntil)
  for _, claim in ipairs(t.claims) do till = max(till, claim.till) end
  if till > c.now then
    t.expiresAt = storeNow + (till - c.now)
    local ttl = string.format('%d', math.ceil(till - c.now) + (ARGV[2] and 60000 or 1))
    redis.call('SET', c.key, cmsgpack.pack(t), 'PX', ttl)
    if t.counter.kind == 'sliding' then redis.call('PEXPIRE', c.logKey, ttl) end
  elseif c.stored or t.used > 0 then
    redis.call('UNLINK', c.key, c.logKey)
  end
end

for _, correction in ipairs(request.corrections) do
  local c, t = open(correction.counter)
  c.algorithm.correct(c, t, correction)
  close(c, t)
end
for _, each in ipairs(request.pauses) do
  local c, t = open(each.counter)
  t.till = max(t.till, c.now + each.waitMs)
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
  if t.counter.kind == 'fixed' then mark = t.floor end
  for _, number in ipairs({ c.waitMs, t.used, c.algorithm.resetMs(c, t), c.now, mark }) do
    reply[#reply + 1] = exact(number)
  end
  close(c, t)
end
return reply
`;

/** One counter for a snapshot: its definition as JSON, its numbers by name, and its log. KEYS are its tally and log. */
export const READ_SCRIPT = `${SHARED}
local packed = redis.call('GET', KEYS[1])
if not packed then return nil end
local t, numbers = cmsgpack.unpack(packed), {}
for name, value in pairs(t) do
  if type(value) == 'number' then numbers[#numbers + 1] = { name == 'till' and 'until' or name, exact(value) } end
end
return { cjson.encode(t.counter), numbers, redis.call('ZRANGE', KEYS[2], 0, -1, 'WITHSCORES') }
`;
