-- What the generated code takes for granted. The translator knows how many instructions each of these can take.

abs, atan, exp, log, max, min, sqrt = math.abs, math.atan, math.exp, math.log, math.max, math.min, math.sqrt
fuel, paused = 0, {}

function is_finite(x) return x - x == 0 end

function truncated(x) return math.tointeger((x < 0 and math.ceil or math.floor)(x)) or 0 end

-- The variables of the outermost function that has paused.
function resumed(count) return table.unpack(table.remove(paused), 1, count) end

function zeros(count)
  local made = {}
  for k = 0, count - 1 do made[k] = 0.0 end
  return made
end

-- It counts from 1.
function unpacked(code, bytes) return {string.unpack("<" .. code:rep(#bytes // 4), bytes)} end

local type, number_type, next = type, math.type, next

function zero(record)
  for key, value in next, record do
    if type(value) == "number" then
      record[key] = number_type(value) == "float" and 0.0 or 0
    elseif value == true then
      record[key] = false
    elseif value then
      zero(value)
    end
  end
end

function copy(target, source)
  for key, value in next, source do
    if type(value) == "table" then copy(target[key], value) else target[key] = value end
  end
end

-- `place` is 256 times the field's number, plus 1 and the index if the field is a row.
function column(record, place)
  local field, index = record[place // 256], place % 256
  return index == 0 and field or field[index - 1]
end
