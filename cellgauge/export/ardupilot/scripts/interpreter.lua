-- Runs the gauge's operations, a few hundred in each call of the script.
-- cellgauge/export/translate/operations.py describes the operations, and linking.py describes their encoding.
-- MOVE, JUMP, CALL and RETURN are two bytes shorter than the others, which is why `at - 2` appears below.

local R, code, tables, LOOPS = R, code, tables, LOOPS
local unpack, min, max, move = string.unpack, math.min, math.max, table.move

-- APPLY calls these. The last two are `truncate` and `isfinite`.
FUNCTIONS = {
  math.abs, math.exp, math.log, math.sqrt,
  function(x) return x < 0 and -(-x // 1) or x // 1 end,
  function(x) return x - x == 0 and 1.0 or 0.0 end,
}
local FUNCTIONS = FUNCTIONS

-- Runs about `budget` operations, starting at the address `at`. Returns the address at which to go on in the next
-- call, or nil once the entry has finished. The nested tests are a binary search for the operation's code, and the
-- codes are literals because a name would cost an instruction.
function interpret(at, budget)
  local R = R
  repeat
    local a, b, c, after = unpack("<HHH", code, at)
    local op = b >> 11 -- The top five bits of b hold the operation's code.
    b = b & 2047
    at = after
    if op < 8 then
      if op < 2 then
        if op == 0 then R[a], at = R[b], at - 2 -- MOVE
        else R[a] = R[b] * R[c] end -- MULTIPLY
      elseif op < 4 then
        if op == 2 then R[a] = R[b] + R[c] -- ADD
        else R[a] = R[b] - R[c] end -- SUBTRACT
      elseif op < 6 then
        if op == 4 then R[a] = R[b] / R[c] -- DIVIDE
        else R[a] = R[b + R[c]] end -- LOAD
      elseif op == 6 then R[a + R[c]] = R[b] -- STORE
      else R[a] = unpack("<f", tables, c + 4 * R[b]) end -- FETCH, whose b and c the linker has exchanged
    elseif op < 16 then
      b, c = R[b], R[c]
      if op < 10 then R[a] = (op == 8 and min or max)(b, c) -- MIN, MAX
      elseif op < 12 then
        if (b < c) == (op == 10) then at = a end -- IF_LESS, UNLESS_LESS
      elseif op < 14 then
        if (b <= c) == (op == 12) then at = a end -- IF_AT_MOST, UNLESS_AT_MOST
      elseif (b == c) == (op == 14) then at = a end -- IF_EQUAL, UNLESS_EQUAL
    elseif op < 20 then
      if op == 16 then at = a -- JUMP
      elseif op == 17 then -- NEXT
        R[b] = R[b] + 1
        if R[b] < R[c] then at = a end
      elseif op == 18 then R[b], at = at - 2, a -- CALL
      else at = R[b] end -- RETURN
    elseif op < 22 then
      if op == 20 then move(R, b, b + c - 1, a) -- COPY
      else R[a], budget = FUNCTIONS[c](R[b]), budget - 1 end -- APPLY, which counts as two operations
    elseif op == 24 then -- LOOP
      -- A loop cannot pause. If it does not fit into this call, the next call starts with it.
      if c > budget then return at - 6 end
      LOOPS[b]()
      budget = budget - c
    elseif op == 26 then R[a] = unpack("<h", tables, c + 2 * R[b]) + 0.0 -- FETCH_SHORT
    elseif op == 22 then R[a] = math.atan(R[b], R[c]) -- ARCTAN2
    elseif op == 23 then R[a] = R[b] // R[c] -- FLOOR_DIVIDE
    else return nil end -- HALT
    budget = budget - 1
  until budget <= 0
  return at
end
