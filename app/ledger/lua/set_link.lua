-- Creates or changes a link, and re-prices its calls.
-- request: name, entry, rule, stamp, most; was and classes_stamp, which the prices were worked out under;
-- empty_load, prices and proofs, or none of them if no price changes; force; fence.

local name, rule = request.name, decode(request.rule)
local old = open_link(name)
if (old and old.rule.stamp or '') ~= request.was or (classes_stamp or '') ~= request.classes_stamp then
  return cjson.encode({ 'stale' })
elseif not old and call('HLEN', KEYS[LINKS]) >= request.most then
  return cjson.encode({ 'too_many' })
elseif not old and not has_memory() then
  return cjson.encode({ 'no_memory' })
end

local fence = 'fence' .. SEPARATOR .. name
if request.prices then
  local link = { name = name, rule = rule, load = request.empty_load, held = {} }
  local classes = carried_by(name)
  local fields = pairs_of(name, classes)
  for _, class in ipairs(classes) do
    if not request.prices[class] then
      -- New sources could keep arriving faster than they are priced, so hold them off briefly.
      put(META, fence, integer(now + request.fence))
      commit()
      return cjson.encode({ 'stale' })
    end
  end
  prefetch(COUNTS, fields)
  local before = old and old.load[2] == 1 and old.load
  for i, class in ipairs(classes) do
    local priced = set_price({}, request.prices[class])
    if before and rises_unseen(priced, old.rule.capacity, holding_of(old, class), rule.capacity) then
      before = nil
    end
    put(PRICES, fields[i], priced.price)
    add(link.load, priced.units, tonumber(get(COUNTS, fields[i])))
  end
  for class, price in pairs(request.prices) do
    if not is_own_source(class) then
      put(PRICES, name .. SEPARATOR .. class, price)
    end
  end
  put(PROOFS, name, request.proofs ~= '' and request.proofs)
  local objection = objection_to_prices(link, before, request.force)
  if objection then
    return cjson.encode(objection)
  end
  save_load(link)
end

put(META, fence, false)
put(META, 'links', request.stamp)
put(LINKS, name, request.entry)
put(RULES, name, request.rule)
commit()
return cjson.encode({ 'done' })
