-- Creates or changes a class, and re-prices its calls on every link.
-- request: name, entry, stamp, most; was and links_stamp, which the prices were worked out under;
-- classes_stamp, if there are proofs; prices and proofs, by link; force.

local class = request.name
local old = get(CLASSES, class)
if
  (old and decode(old).stamp or '') ~= request.was
  or (links_stamp or '') ~= request.links_stamp
  or (request.classes_stamp and request.classes_stamp ~= classes_stamp)
then
  return cjson.encode({ 'stale' })
elseif not old and call('HLEN', KEYS[CLASSES]) >= request.most then
  return cjson.encode({ 'too_many' })
elseif not old and not has_memory() then
  return cjson.encode({ 'no_memory' })
end

local names, fields = {}, {}
for name in pairs(request.prices) do
  names[#names + 1], fields[#names + 1] = name, name .. SEPARATOR .. class
end
if old then
  prefetch(COUNTS, fields)
  prefetch(PRICES, fields)
  prefetch(RULES, names)
  prefetch(LOADS, names)
  for _, name in ipairs(call('HKEYS', KEYS[PROOFS])) do
    put(PROOFS, name, false)
  end
  for name, proofs in pairs(request.proofs) do
    put(PROOFS, name, proofs)
  end
end

for i, name in ipairs(names) do
  local field, price = fields[i], request.prices[name]
  if old and get(COUNTS, field) then
    local link = open_link(name)
    local before, holding = copy(link.load), holding_of(link, class)
    local earlier = { bandwidth = holding.bandwidth }
    add(link.load, holding.units, -holding.count)
    set_price(holding, price)
    add(link.load, holding.units, holding.count)
    local is_comparable = not rises_unseen(holding, 1, earlier, 1)
    local objection = objection_to_prices(link, is_comparable and before, request.force)
    if objection then
      return cjson.encode(objection)
    end
    save_load(link)
  end
  put(PRICES, field, price)
end

put(META, 'classes', request.stamp)
put(CLASSES, class, request.entry)
commit()
return cjson.encode({ 'done' })
