-- Runs the gauge's operations, a few hundred a call. cellgauge/export/translate/operations.py describes them,
-- and linking.py their bytes. MOVE, JUMP, CALL and RETURN are two bytes shorter than the others.

local R, code, tables, LOOPS = R, code, tables, LOOPS
local unpack, min, max, move = string.unpack, math.min, math.max, table.move

FUNCTIONS = {
  math.abs, math.exp, math.log, math.sqrt,
  function(x) return x < 0 and -(-x // 1) or x // 1 end,
  function(x) return x - x == 0 and 1.0 or 0.0 end,
}
local FUNCTIONS = FUNCTIONS

-- Starts at `at`. Returns where to go on in the next call, or nothing once it is done.
function interpret(at, left)
  local R = R
  repeat
    local a, b, c, after = unpack("<HHH", code, at)
    local op = b >> 11
    b = b & 2047
    at = after
    if op < 8 then
      if op < 2 then
        if op == 0 then R[a], at = R[b], at - 2 else R[a] = R[b] * R[c] end
      elseif op < 4 then
        if op == 2 then R[a] = R[b] + R[c] else R[a] = R[b] - R[c] end
      elseif op < 6 then
        if op == 4 then R[a] = R[b] / R[c] else R[a] = R[b + R[c]] end
      elseif op == 6 then R[a + R[c]] = R[b]
      else R[a] = unpack("<f", tables, 1 + 4 * (c + R[b])) end
    elseif op < 16 then
      b, c = R[b], R[c]
      if op < 10 then R[a] = (op == 8 and min or max)(b, c)
      elseif op < 12 then
        if (b < c) == (op == 10) then at = a end
      elseif op < 14 then
        if (b <= c) == (op == 12) then at = a end
      elseif (b == c) == (op == 14) then at = a end
    elseif op < 20 then
      if op == 16 then at = a
      elseif op == 17 then
        R[b] = R[b] + 1
        if R[b] < R[c] then at = a end
      elseif op == 18 then R[b], at = at - 2, a
      else at = R[b] end
    elseif op < 22 then
      if op == 20 then move(R, b, b + c - 1, a) else R[a], left = FUNCTIONS[c](R[b]), left - 1 end
    elseif op == 24 then
      if c > left then return at - 6 end
      LOOPS[b]()
      left = left - c
    elseif op == 22 then R[a] = math.atan(R[b], R[c])
    elseif op == 23 then R[a] = R[b] // R[c]
    else return nil end
    left = left - 1
  until left <= 0
  return at
end
