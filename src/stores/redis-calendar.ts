import { MIN_CALENDAR_WAIT_MS } from '../limiter/algorithms/calendar.js';
import { UNIT_MS } from '../limiter/calendar.js';

/**
 * A Lua port of `calendarWindowEnd` in `support/calendar.ts`. Lua has no dates or time zones, so it is given the zone's
 * `offsets`.
 */
export const LUA_WINDOW_END = `
local floor = math.floor
local UNIT_MS = { minute = ${UNIT_MS.minute}, hour = ${UNIT_MS.hour}, day = ${UNIT_MS.day} }

-- Months count from January 1970. Years begin in March here, which puts the leap day last.
local function monthStart(month)
  local year, sinceMarch = 1970 + floor((month - 2) / 12), (month - 2) % 12
  local leapDays = floor(year / 4) - floor(year / 100) + floor(year / 400)
  return (365 * year + leapDays + floor((153 * sinceMarch + 2) / 5) - 719468) * UNIT_MS.day
end

local function nextOnClock(unit, localMs)
  if unit ~= 'month' then return (floor(localMs / UNIT_MS[unit]) + 1) * UNIT_MS[unit] end
  local month = floor(localMs / UNIT_MS.day / 30.436875) - 1
  while monthStart(month) <= localMs do month = month + 1 end
  return monthStart(month)
end

local function windowEnd(unit, offsets, at)
  local index = 1
  while offsets[index + 1] and offsets[index + 1][1] <= at do index = index + 1 end
  local offset, following = offsets[index][2], offsets[index + 1]
  local boundary = nextOnClock(unit, floor(at) + offset)
  if not following or following[1] > boundary - offset then return boundary - offset end
  local change, shown = following[1], following[1] + following[2]
  local repeats = (unit == 'minute' or unit == 'hour') and nextOnClock(unit, shown - 1) == shown
  return (shown >= boundary or repeats) and change or windowEnd(unit, offsets, change)
end
`;

/** A line-for-line Lua port of `limiter/algorithms/calendar.ts`. In a script it must come after `LUA_ALGORITHMS`. */
export const LUA_CALENDAR = `${LUA_WINDOW_END}
local calendar = {}
local function skewOf(t) return t.counter.calendar.skewMs end
local function endAfter(c, t, at) return windowEnd(t.counter.calendar.unit, c.offsets, at) end
local function reachesNext(t, countsAt) return countsAt + skewOf(t) >= t.earliestEnd end
local function reachesPresent(c, t, ownEnd, countsAt)
  return ownEnd == t.earliestEnd or endAfter(c, t, countsAt + skewOf(t)) >= t.earliestEnd
end
local function carryOver(c, t, cost, countsAt)
  if not reachesNext(t, countsAt) then return end
  t.carried, t.carriedUntil = t.carried + cost, max(t.carriedUntil, endAfter(c, t, countsAt + skewOf(t)))
end
local function moveTo(t, ending) t.earliestEnd, t.latestEnd = ending, ending + skewOf(t) end
function calendar.advance(c, t)
  if c.now >= t.latestEnd then
    moveTo(t, endAfter(c, t, max(t.earliestEnd, c.now - skewOf(t))))
    t.used = t.earliestEnd <= t.carriedUntil and t.carried or 0
    if t.earliestEnd >= t.carriedUntil then t.carried, t.carriedUntil = 0, 0 end
  elseif t.earliestEnd - c.now > 2 * c.periodMs then
    moveTo(t, endAfter(c, t, c.now))
    t.carried, t.carriedUntil = 0, 0
  end
end
function calendar.waitMs(c, t, cost, ahead)
  local windows = windowsAhead(cost + ahead, c.count)
  local room = (windows + 1) * c.count - cost - ahead + EPSILON
  if t.used > room then windows = windows + (t.carried > room and 2 or 1) end
  if windows == 0 then return 0 end
  local ending = t.earliestEnd
  for _ = 2, windows do ending = endAfter(c, t, ending) end
  return max(${MIN_CALENDAR_WAIT_MS}, max(t.latestEnd, ending + skewOf(t)) - c.now)
end
function calendar.charge(c, t, cost, countsAt)
  t.used, t.latestEnd = t.used + cost, max(t.latestEnd, t.earliestEnd + skewOf(t))
  carryOver(c, t, cost, countsAt)
end
function calendar.correct(c, t, x)
  if x.mark > t.earliestEnd then return end
  local change = (reachesPresent(c, t, x.mark, x.to) and 1 or 0) - (reachesPresent(c, t, x.mark, x.from) and 1 or 0)
  t.used = plus(t.used, change * x.cost)
  if reachesNext(t, x.from) then t.carried = plus(t.carried, -x.cost) end
  carryOver(c, t, x.cost, x.to)
end
function calendar.refund(c, t, x)
  if x.mark > t.earliestEnd then return end
  if reachesPresent(c, t, x.mark, x.from) then t.used = plus(t.used, -x.cost) end
  if reachesNext(t, x.from) then t.carried = plus(t.carried, -x.cost) end
end
function calendar.settle(c, t, x)
  local change = x.settled - x.cost
  if x.mark > t.earliestEnd then return end
  if x.cost > 0 and reachesPresent(c, t, x.mark, x.from) then
    t.used = plus(t.used, change)
    if reachesNext(t, x.from) then t.carried = plus(t.carried, change) end
  elseif change > 0 then
    calendar.charge(c, t, change, c.now)
  end
end
function calendar.resetMs(c, t) return t.latestEnd - c.now end
function calendar.mark(t) return t.earliestEnd end
function calendar.expiresAt(t)
  return (t.used == 0 and t.carried == 0) and 0 or max(t.latestEnd, t.carriedUntil + skewOf(t))
end
`;
