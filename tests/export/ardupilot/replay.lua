-- Plays battery.bin, a voltage and a current for each tenth of a second, into the first monitor once the copter is armed.

local SUM = 10
local file, played, began_ms = assert(io.open("battery.bin", "rb")), 0, nil
local voltage_v, current_a = ("<ff"):unpack(file:read(8))

local function update()
  began_ms = began_ms or arming:is_armed() and millis():toint()
  while began_ms and 100 * played < millis():toint() - began_ms do
    local bytes = file:read(8)
    if bytes then voltage_v, current_a = ("<ff"):unpack(bytes) end
    played = played + 1
  end
  local state = BattMonitorScript_State()
  state:healthy(true)
  state:voltage(voltage_v)
  state:current_amps(current_a)
  if param:get("BATT_MONITOR") == SUM then -- of two packs side by side, on the monitors after it
    state:current_amps(current_a / 2)
    battery:handle_scripting(1, state)
    battery:handle_scripting(2, state)
  else
    battery:handle_scripting(0, state)
  end
  return update, 50
end

return update, 50
