-- The script's own parameters. A value of 0 takes the autopilot's, or the export's.

local names = { "BATT", "CELLS", "CAP_MAH", "CUTOFF_V", "LAND_S", "PACK", "FS_BATT" }

-- A key belongs to the first script that ever used it, so these are tried in turn.
for key = 167, 177 do
  assert(key < 177, "cellgauge: no room for its parameters")
  if param:add_table(key, "CG_", 16) then
    for index, name in ipairs(names) do
      assert(param:add_param(key, index, name, name == "BATT" and 1 or 0), "cellgauge: cannot add CG_" .. name)
    end
    break
  end
end
