-- Loads, and whether they fit. A load is {calls, flagged, high, low, high, low, ...}: for each row
-- a whole number of 2^-62 of its limit, in two parts that doubles hold exactly, so it cannot drift.

local HIGH, LOW, SMALL_COUNT = 2 ^ 30, 2 ^ 32, 2 ^ 20
local TOLERANCE = 9e-13
local floor, decode = math.floor, cjson.decode
local work = 0 -- in steps of about one call on one link

local function add(load, units, count)
  load[1] = load[1] + count
  for i = 1, #units, 2 do
    local high, low, rest = load[i + 2] + count * units[i], load[i + 3], count
    if count > SMALL_COUNT or count < -SMALL_COUNT then
      rest = count % SMALL_COUNT
      local large = (count - rest) * units[i + 1]
      local carry = floor(large / LOW)
      high, low = high + carry, low + (large - carry * LOW)
    end
    low = low + rest * units[i + 1]
    local carry = floor(low / LOW)
    load[i + 2], load[i + 3] = high + carry, low - carry * LOW
  end
end

local function share(load, row)
  return (load[2 * row + 1] + load[2 * row + 2] / LOW) / HIGH
end

local function copy(load)
  return { unpack(load) }
end

local function is_heavier(load, before)
  for i = 3, #load, 2 do
    if load[i] > before[i] or (load[i] == before[i] and load[i + 1] > before[i + 1]) then
      return true
    end
  end
  return false
end

local function is_exact(load)
  for i = 3, #load, 2 do
    if not (load[i] < 2 ^ 52) then
      return false
    end
  end
  return true
end

local function load_text(load)
  local pattern = #load == 4 and '[%d,%d,%d,%d]' or '[%d' .. string.rep(',%d', #load - 1) .. ']'
  return string.format(pattern, unpack(load))
end

local links = {}
local function open_link(name)
  local link = links[name]
  if link == nil then
    local rule = get(RULES, name)
    link = rule and { name = name, rule = decode(rule), load = decode(get(LOADS, name)), held = {} }
    links[name], work = link, work + 2
  end
  return link
end

local function set_price(holding, price)
  local fields = decode(price)
  holding.price, holding.units, holding.barred = price, fields[1], fields[2]
  holding.bandwidth = fields[3] == cjson.null and math.huge or fields[3]
  return holding
end

-- A share past a whole row is stored as just over 1, so only its bandwidth shows how heavy it is.
local function rises_unseen(priced, scale, earlier, earlier_scale)
  for i = 1, #priced.units, 2 do
    if priced.units[i] > HIGH then
      return not (priced.bandwidth * scale <= earlier.bandwidth * earlier_scale)
    end
  end
  return false
end

-- A class on a link: its count and, if it has one there, its price.
local function holding_of(link, class)
  local holding = link.held[class]
  if not holding then
    local field = link.name .. SEPARATOR .. class
    local count, price = tonumber(get(COUNTS, field) or 0), get(PRICES, field)
    holding = { link = link, class = class, field = field, count = count, stored = count }
    if price then
      set_price(holding, price)
    end
    link.held[class], work = holding, work + 1
  end
  return holding
end

-- Calls of classes that a proof does not name must fit, at their worst, in what it set aside.
local function unnamed_share(link, named)
  local calls = link.load[1]
  for j = 1, #named do
    calls = calls - named[j].count
  end
  if calls == 0 then
    return 0
  end
  local others = copy(link.load)
  for j = 1, #named do
    if named[j].count > 0 then
      add(others, named[j].units, -named[j].count)
    end
  end
  work = work + #named / 10
  return share(others, link.rule.first)
end

-- Every comparison here and below is written so that NaN refuses.
local function covers(link, proof, withheld)
  local named, rows = proof.holdings, proof.rows
  for i = 1, #rows do
    local row, sum = rows[i], 0
    for j = 1, #named do
      sum = sum + row[j + 1] * named[j].count
    end
    work = work + #named / 100
    if not (sum <= row[1]) then
      return false
    end
  end
  local unnamed = unnamed_share(link, named)
  if proof.admits then
    return unnamed <= proof.unnamed and withheld <= proof.withheld
  end
  return unnamed >= proof.unnamed and withheld >= proof.withheld
end

-- Proofs are lines of JSON, newest first, each after + if it admits or - if it refuses.
local function set_proofs(link, text)
  link.proofs = { ['+'] = {}, ['-'] = {} }
  local start = 1
  while start < #text do
    local stop = string.find(text, '\n', start, true)
    table.insert(link.proofs[string.sub(text, start, start)], string.sub(text, start + 1, stop))
    start = stop + 1
  end
end

local function open_proof(link, text)
  local proof = decode(text)
  proof.holdings = {}
  for j, class in ipairs(proof.classes) do
    proof.holdings[j] = holding_of(link, class)
  end
  work = work + #text / 400
  return proof
end

local function any_covers(link, sign, withheld)
  if not link.proofs then
    set_proofs(link, get(PROOFS, link.name) or '')
  end
  local proofs = link.proofs[sign]
  for i = 1, #proofs do
    if type(proofs[i]) == 'string' then
      proofs[i] = open_proof(link, proofs[i])
    end
    if covers(link, proofs[i], withheld) then
      -- The next call is likely to need the same one.
      proofs[1], proofs[i] = proofs[i], proofs[1]
      return true
    end
  end
  return false
end

local function rows_hold(link, withheld)
  local rule, load, usable = link.rule, link.load, 1 - withheld
  for row = rule.first, rule.rows do
    if not (share(load, row) <= usable + TOLERANCE) then
      return false
    end
  end
  local product = rule.product
  return not product
    or share(load, product[1]) * usable
      <= (usable - share(load, product[2])) * (usable - share(load, product[3])) + TOLERANCE
end

-- `withheld` is the share of the link that this caller may not use.
local function fits(link, withheld)
  return rows_hold(link, withheld)
    or (link.rule.certified and is_exact(link.load) and any_covers(link, '+', withheld))
end

local function is_hopeless(link, withheld)
  return not (link.rule.certified and is_exact(link.load)) or any_covers(link, '-', withheld)
end

local function save_load(link)
  if link.load[2] == 1 and fits(link, 0) then
    link.load[2] = 0
  end
  put(LOADS, link.name, load_text(link.load))
end

-- After re-pricing: flags a link whose calls no longer fit, and objects if that may not stand.
-- `before` is the earlier load, if the two can be compared.
local function objection_to_prices(link, before, forced)
  local load = link.load
  if not is_exact(load) then
    return { 'inexact', link.name }
  end
  load[2] = fits(link, 0) and 0 or 1
  local is_no_worse = before and before[2] == 1 and #before == #load and not is_heavier(load, before)
  if not (load[2] == 0 or forced or is_no_worse) then
    return { 'overcommit', link.name, load_text(load) }
  end
end
