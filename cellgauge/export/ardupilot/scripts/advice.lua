-- What the pilot, the log and the scripted monitor are told.

CRITICAL, WARNING, NOTICE = 2, 4, 5
local SCRIPTED, PART_CHARGED, WEAK = 29, 0.85, 0.8
local min, max, said_s = math.min, math.max, {}

-- Says a text, unless its topic has been spoken of within `every_s`. A radio drops messages, and a pilot misses them.
function say(topic, every_s, severity, text, ...)
  if clock_s - (said_s[topic] or -math.huge) >= every_s then
    said_s[topic] = clock_s
    gcs:send_text(severity, "Gauge: " .. text:format(...))
  end
end

local function before_arming(has_flown)
  if port.flights > 0 and port.usable_ah < WEAK * port.capacity_ah then
    say("weak", 30, WARNING, "weak pack, gives %.0f mAh", 1000 * port.usable_ah)
  end
  if port.has_low_cell then say("cell", 30, WARNING, "a cell is far below the others") end
  if port.soc + port.soc_std < PART_CHARGED and not has_flown then
    say("charge", 30, WARNING, "pack only %.0f%% charged", 100 * port.soc)
  end
end

function advise(is_armed, has_flown, samples)
  local values = { 100 * port.soc, 196 * port.soc_std, 100 * port.usable_soc, port.safe_s, port.empty_s, port.fault }
  values[7], values[8] = port.celsius, port.landing_s
  values[9] = samples -- that the gauge has taken
  for k, name in ipairs(EXPORT.value_names) do gcs:send_named_float(name, values[k]) end
  logger:write("CGA", "SoC,Band,Usable,Safe,Empty,Fault,Temp,Need,N", "fffffffff", table.unpack(values))
  if is_armed and port.safe_s < port.landing_s then say("land", 10, CRITICAL, "LAND, %.0f s safe", port.safe_s) end
  if EXPORT.faults[port.fault] then say("fault", 30, WARNING, "do not trust, %s", EXPORT.faults[port.fault]) end
  if port.is_cold then say("cold", is_armed and 300 or 30, WARNING, "cold pack, about %.0f C", port.celsius) end
  if not is_armed then before_arming(has_flown) end
end

-- The monitor shows the usable charge, but crosses its thresholds by the safe time alone: the low one when that is
-- less than the way home, and the critical one when it is less than a descent. It has no voltage and no current, so
-- that nothing takes it for a second pack.
function drive_monitor(number, descent_s, is_armed)
  local low_mah, critical_mah = monitor_setting(number, "LOW_MAH"), monitor_setting(number, "CRT_MAH") or 0
  local capacity_mah = monitor_setting(number, "CAPACITY") or 0
  if monitor_setting(number, "MONITOR") ~= SCRIPTED then
    return say("monitor", 30, WARNING, "battery %d must have MONITOR 29", number)
  elseif not (low_mah and low_mah < capacity_mah and monitor_setting(number, "FS_LOW_ACT")) and not is_armed then
    say("monitor", 30, WARNING, "battery %d needs LOW_MAH, FS_LOW_ACT", number)
  end
  local left_mah, state = port.usable_soc * capacity_mah, BattMonitorScript_State()
  if port.safe_s >= port.landing_s then
    left_mah = max(left_mah, (low_mah or 0) + 1)
  elseif port.safe_s >= descent_s or critical_mah == 0 then
    left_mah = max(min(left_mah, (low_mah or 1) - 0.5), critical_mah + 0.25)
  else
    left_mah = min(left_mah, critical_mah - 0.5)
  end
  state:healthy(true)
  state:voltage(0)
  state:current_amps(0)
  state:consumed_mah(capacity_mah - left_mah)
  state:capacity_remaining_pct(math.floor(100 * port.usable_soc + 0.5))
  battery:handle_scripting(number - 1, state)
end
