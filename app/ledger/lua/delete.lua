-- Deletes a link or a class that no call uses.
-- request: kind ('links' or 'classes'), name, stamp, was.

local name, is_link = request.name, request.kind == 'links'
local entry = get(is_link and LINKS or CLASSES, name)
if not entry or decode(entry).stamp ~= request.was then
  return cjson.encode({ 'stale' })
end

if is_link then
  local calls = decode(get(LOADS, name))[1]
  if calls > 0 then
    return cjson.encode({ 'in_use', name, calls })
  end
  for _, field in ipairs(pairs_of(name, call('HKEYS', KEYS[CLASSES]))) do
    put(PRICES, field, false)
  end
  for _, key in ipairs({ LINKS, RULES, LOADS, PROOFS }) do
    put(key, name, false)
  end
  put(META, 'fence' .. SEPARATOR .. name, false)
else
  for _, link in ipairs(call('HKEYS', KEYS[LINKS])) do
    local calls = get(COUNTS, link .. SEPARATOR .. name)
    if calls then
      return cjson.encode({ 'in_use', link, tonumber(calls) })
    end
    put(PRICES, link .. SEPARATOR .. name, false)
    put(PROOFS, link, false) -- another source may take the name
  end
  put(CLASSES, name, false)
end

put(META, request.kind, request.stamp)
commit()
return cjson.encode({ 'done' })
