-- Links with their counts, prices and proofs, each as of one instant. Stops early when it has
-- done enough work. request: names; after and limit, for a page of the classes that each carries;
-- all_prices, to include the classes that it does not carry.

local MOST_WORK = 3000
local registered = request.all_prices and call('HKEYS', KEYS[CLASSES]) or {}
local states, work = {}, 0

local function values(key, name, classes)
  local fields, found = pairs_of(name, classes), {}
  for first = 1, #fields, CHUNK do
    local chunk = call('HMGET', KEYS[key], unpack(fields, first, math.min(first + CHUNK - 1, #fields)))
    found[#found + 1] = table.concat(chunk, ',')
  end
  return '[' .. table.concat(found, ',') .. ']'
end

for i, name in ipairs(request.names) do
  if work > MOST_WORK then
    break
  end
  local entry = get(LINKS, name)
  states[i] = {}
  if entry then
    local carried = carried_by(name, request.after, request.limit)
    states[i] = {
      entry,
      get(LOADS, name),
      get(PROOFS, name) or '',
      table.concat(carried, SEPARATOR),
      values(COUNTS, name, carried),
      values(PRICES, name, carried),
      values(PRICES, name, registered),
    }
    work = work + 1 + #carried + #registered
  end
end
return { classes_stamp or '', registered, states }
