import { NOTABLE_DELAY_MS } from '../limiter/algorithms/bucket.js';
import { EPSILON } from '../limiter/tally.js';

/** Lua functions for a sliding window's log, which is kept as a sorted set. */
export const LUA_LOG = `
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

/** A line-for-line Lua port of `limiter/algorithms`. `c` is the open counter, `t` its tally, and `x` a correction. */
export const LUA_ALGORITHMS = `
local EPSILON, max, min = ${EPSILON}, math.max, math.min
local function windowsAhead(demand, count) return max(0, math.ceil(demand / count - EPSILON) - 1) end
local function isOnGrid(counter) return counter.graceMs > 0 end
local function nothing() end
local function plus(amount, change) return amount + change > EPSILON and amount + change or 0 end

local sliding = {}
function sliding.advance(c, t)
  if t.used == 0 then return end
  local left = t.used - logDropThrough(c, c.now - c.periodMs)
  t.used = (left > EPSILON and c.now < t.emptyAt) and left or 0
end
function sliding.waitMs(c, t, cost, ahead)
  local windows = windowsAhead(cost + ahead, c.count)
  local excess = t.used + cost + ahead - (windows + 1) * c.count
  if excess <= EPSILON then return windows * c.periodMs end
  local at = logTimeAtCost(c, excess - EPSILON)
  return (at and at + c.periodMs or t.emptyAt) - c.now + windows * c.periodMs
end
function sliding.charge(c, t, cost, countsAt)
  logAdd(c, countsAt, cost)
  t.used, t.emptyAt = t.used + cost, max(t.emptyAt, countsAt + c.periodMs)
end
function sliding.correct(c, t, x)
  if logRemove(c, x.from, x.cost) then t.used = t.used - x.cost end
  sliding.charge(c, t, x.cost, x.to)
end
function sliding.refund(c, t, x)
  if logRemove(c, x.from, x.cost) then t.used = t.used - x.cost > EPSILON and t.used - x.cost or 0 end
end
function sliding.settle(c, t, x)
  if x.cost > 0 and logRemove(c, x.from, x.cost) then
    t.used = plus(t.used, -x.cost)
    if x.settled > 0 then sliding.charge(c, t, x.settled, x.from) end
  elseif x.settled > x.cost then
    sliding.charge(c, t, x.settled - x.cost, c.now)
  end
end
function sliding.resetMs(c, t)
  return t.used > 0 and (logTimeAtCost(c, 0) or c.now) + c.periodMs - c.now or 0
end
function sliding.expiresAt(t) return t.emptyAt end

local fixed = {}
local function carry(c, t, cost, countsAt)
  t.carried, t.carriedUntil = t.carried + cost, max(t.carriedUntil, countsAt + c.periodMs)
end
function fixed.advance(c, t)
  if c.now < t.latestEnd then return end
  local carries = t.carried > EPSILON and c.now < t.carriedUntil
  t.used = carries and t.carried or 0
  if carries then t.latestEnd, t.earliestEnd = t.carriedUntil, t.earliestEnd + c.periodMs end
  t.openedAt, t.carried, t.carriedUntil = -1, 0, 0
end
function fixed.waitMs(c, t, cost, ahead)
  local windows = windowsAhead(cost + ahead, c.count)
  local fits = t.used + cost + ahead - (windows + 1) * c.count <= EPSILON
  return (fits and 0 or t.latestEnd - c.now) + windows * c.periodMs
end
function fixed.charge(c, t, cost, countsAt)
  if t.used == 0 then t.earliestEnd = c.now + c.periodMs end
  if t.openedAt < 0 then t.openedAt, t.latestEnd = countsAt, max(t.latestEnd, countsAt + c.periodMs) end
  t.used = t.used + cost
  if countsAt >= t.earliestEnd then carry(c, t, cost, countsAt) end
end
function fixed.correct(c, t, x)
  if t.used == 0 or x.mark ~= t.earliestEnd then
    if x.to <= x.from or x.to < x.mark or x.to + c.periodMs <= c.now then return end
    local opens = t.used == 0
    t.openedAt = -1
    fixed.charge(c, t, x.cost, max(x.to, c.now))
    if opens then t.earliestEnd = min(t.earliestEnd, max(x.mark, c.now - c.periodMs) + c.periodMs) end
    return
  end
  if x.from == t.openedAt then t.openedAt, t.latestEnd = x.to, x.to + c.periodMs end
  if x.from >= t.earliestEnd then t.carried = max(0, t.carried - x.cost) end
  if x.to >= t.earliestEnd then carry(c, t, x.cost, x.to) end
end
function fixed.refund(c, t, x)
  if t.used == 0 or x.mark ~= t.earliestEnd then return end
  t.used = t.used - x.cost > EPSILON and t.used - x.cost or 0
  if x.from >= t.earliestEnd then t.carried = max(0, t.carried - x.cost) end
  if t.used == 0 then
    t.openedAt, t.latestEnd = -1, c.now
  elseif x.from <= t.openedAt then
    t.openedAt = max(c.now, t.openedAt)
    t.latestEnd = max(t.latestEnd, t.openedAt + c.periodMs)
  end
end
function fixed.settle(c, t, x)
  local change = x.settled - x.cost
  if x.cost > 0 and t.used > 0 and x.mark == t.earliestEnd then
    t.used = max(t.used + change, 2 * EPSILON)
    if x.from >= t.earliestEnd then t.carried = plus(t.carried, change) end
  elseif change > 0 then
    fixed.charge(c, t, change, c.now)
  end
end
function fixed.resetMs(c, t) return t.used > 0 and t.latestEnd - c.now or 0 end
function fixed.mark(t) return t.earliestEnd end
function fixed.expiresAt(t) return max(t.latestEnd, t.carriedUntil) end

local bucket = {}
function bucket.advance(c, t) t.used = min(t.used, max(0, (t.fullAt - c.now) / c.unitMs)) end
function bucket.waitMs(c, t, cost, ahead)
  local spare = t.counter.size - min(cost, t.counter.size) - ahead
  return t.used <= spare + EPSILON and 0 or t.fullAt - spare * c.unitMs - c.now
end
function bucket.charge(c, t, cost, countsAt)
  local keepsToGrid = isOnGrid(t.counter) and t.total > 0 and c.now - t.fullAt <= t.counter.graceMs
  t.fullBeforeLatest, t.latestAt = t.fullAt, countsAt
  t.fullAt = (keepsToGrid and t.fullAt or max(t.fullAt, countsAt)) + cost * c.unitMs
  t.used = t.used + cost
end
function bucket.correct(c, t, x)
  local unit = c.unitMs
  if t.total < x.mark + x.cost - EPSILON then
    bucket.charge(c, t, x.cost, x.to)
    t.total = x.mark + x.cost
  elseif x.from == t.latestAt and t.total - x.mark <= x.cost + EPSILON then
    local isLate = t.counter.kind == 'bucket' and x.to - x.from > ${NOTABLE_DELAY_MS}
    local isRefilling = t.used >= (t.fullAt - c.now) / unit - EPSILON
    local refilled = isLate and isRefilling and min(x.cost, (x.to - x.from) / unit) or 0
    t.latestAt, t.fullAt = x.to, max(t.fullBeforeLatest, x.to) + x.cost * unit
    t.used = max(t.used, min(max(x.cost, t.used + refilled), (t.fullAt - c.now) / unit))
  elseif x.to > x.from and t.counter.kind == 'bucket' then
    local moved = x.to + max(x.cost, t.total - x.mark) * unit
    local fullAt = max(t.fullAt, min(moved, max(t.fullAt, x.to) + x.cost * unit))
    t.used = min(t.used + (fullAt - t.fullAt) / unit, max(t.used, t.total - x.mark))
    t.fullBeforeLatest, t.fullAt = max(t.fullBeforeLatest, fullAt - x.cost * unit, x.to + x.cost * unit), fullAt
  end
end
function bucket.refund(c, t, x)
  if t.total < x.mark + x.cost - EPSILON then return end
  local unit = c.unitMs
  local isLatest = x.from == t.latestAt and t.total - x.mark <= x.cost + EPSILON
  local backMs = isLatest and t.fullAt - t.fullBeforeLatest or min(x.cost * unit, x.from + x.cost * unit - c.now)
  if backMs <= 0 then return end
  t.fullAt, t.used = t.fullAt - backMs, max(0, t.used - min(x.cost, backMs / unit))
  if isLatest then t.latestAt = -1 else t.fullBeforeLatest = t.fullBeforeLatest - backMs end
end
function bucket.settle(c, t, x)
  local unit, missingMs = c.unitMs, max(0, t.fullAt - c.now)
  local changeMs = (x.settled - x.cost) * unit
  if changeMs > 0 then
    changeMs, t.total = changeMs + max(0, c.now - t.fullAt), t.total + (x.settled - x.cost)
  elseif t.counter.kind == 'bucket' and (x.from + (x.used or x.cost) * unit <= c.now or t.total < x.mark + x.cost - EPSILON) then
    return
  else
    local sinceMs = t.counter.kind == 'gap' and 0 or (t.total - x.mark - x.cost) * unit
    changeMs = -min(-changeMs, missingMs, max(0, missingMs - sinceMs, x.from + x.cost * unit - c.now))
  end
  t.fullAt, t.fullBeforeLatest = t.fullAt + changeMs, t.fullBeforeLatest + changeMs
  t.used = plus(t.used, min(max(x.settled - x.cost, 0), changeMs / unit))
end
function bucket.resetMs(c, t)
  return t.used > 0 and max(0, t.fullAt - (math.ceil(t.used - EPSILON) - 1) * c.unitMs - c.now) or 0
end
function bucket.recount(c, t)
  if t.fullAt > c.now then t.fullAt, t.latestAt = c.now + (t.fullAt - c.now) * t.counter.count / c.count, -1 end
end
function bucket.expiresAt(t) return t.fullAt + t.counter.graceMs end

local function leftMs(c, t) return max(0, t.endsAt - c.now) end
local pause = { advance = nothing, waitMs = leftMs, charge = nothing, correct = nothing, refund = nothing,
  settle = nothing, resetMs = leftMs }
function pause.expiresAt(t) return t.endsAt end

local algorithms = { sliding = sliding, fixed = fixed, bucket = bucket, gap = bucket, pause = pause }
`;
