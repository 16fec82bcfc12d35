-- Each pack's memory on the card, as the bytes that cellgauge.load_memory reads.
-- It is written twice, one file after the other, so that a power cut leaves one of them whole.

local FIRST, LAST = EXPORT.stored_at, EXPORT.stored_at + EXPORT.stored_count - 1
local LAYOUT = "<c4i4" .. ("f"):rep(EXPORT.stored_count)
local BYTES = LAYOUT:packsize()
local written

local function sealed(body)
  local hash = 0x811c9dc5 -- FNV-1a; integers have 32 bits here
  for k = 1, BYTES do hash = (hash ~ body:byte(k)) * 16777619 end
  return body .. ("<i4"):pack(hash)
end

local function path_of(pack, ending) return ("%scellgauge_pack%d.%s"):format(card_folder, pack, ending) end

local function read_whole(path)
  local file = io.open(path, "rb")
  if not file then return nil end
  local bytes = file:read(BYTES + 4) or ""
  file:close()
  return #bytes == BYTES + 4 and bytes:sub(1, 4) == "CGPM" and sealed(bytes:sub(1, BYTES)) == bytes and bytes
end

-- Gives the gauge its memory. Returns false if the pack's file is of another pack, or newer than this script: it must then be kept.
function recall(pack)
  port.flights = 0.0
  written = pack and (read_whole(path_of(pack, "bin")) or read_whole(path_of(pack, "bak")))
  if not written then return true end
  local values = { LAYOUT:unpack(written) }
  if values[2] ~= EXPORT.memory_version or values[3] ~= port.cells then return false end
  table.move(values, 3, 2 + EXPORT.stored_count, FIRST, R)
  return true
end

-- Returns whether the card holds the memory now.
function keep(pack)
  local bytes = sealed(LAYOUT:pack("CGPM", EXPORT.memory_version, table.unpack(R, FIRST, LAST)))
  if bytes == written or port.flights == 0 then return true end
  for _, ending in ipairs({ "bin", "bak" }) do
    local file = io.open(path_of(pack, ending), "wb")
    local is_written = file and file:write(bytes)
    if not (file and file:close() and is_written) then return false end
  end
  written = bytes
  return true
end
