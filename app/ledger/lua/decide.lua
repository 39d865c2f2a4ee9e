-- Admits, changes, renews and releases calls, for many requests at once.
-- request.sequences: for each request {patient, operations}; an operation is {verb, id, terms, more}.
-- request.not_after: the time after which the senders have given up.
-- A sequence stops early at an operation that needs the service's help, or when the script has
-- done enough work; the service sends the rest again.

local ADMIT, TRY, RELEASE, READ, RENEW, CHANGE, RESTORE = 1, 2, 3, 4, 5, 6, 7
local MOST_WORK, MOST_EXPIRIES, LOOK_AHEAD, MOST_OWN_SOURCES = 1500, 200, 4, 25000
local NOTHING = {}

local expired, changed, stamp = 0, {}, SEPARATOR .. integer(now)

-- A call's record is its terms, then the time when its controller last asked for it.
local parsed = {}
local function parse(text)
  local terms = parsed[text]
  if not terms then
    local class, count, names, owner, lease =
      string.match(text, '^(.-)\31(%d+)\31(.-)\31(.-)\31(%d+)$')
    terms = { text = text, class = class, count = tonumber(count), names = {}, owner = owner }
    terms.lease = lease ~= '0' and tonumber(lease)
    for name in string.gmatch(names, '[^/]+') do
      terms.names[#terms.names + 1] = name
    end
    parsed[text] = terms
  end
  work = work + #terms.names
  return terms
end

local function terms_of(record)
  return parse(string.sub(record, 1, -#stamp - 1))
end

local function holdings_of(terms)
  if not terms.holdings then
    local holdings = {}
    for i, name in ipairs(terms.names) do
      local link = open_link(name)
      if not link then
        return nil, { 'unknown_link', name }
      end
      holdings[i] = holding_of(link, terms.class)
    end
    terms.holdings = holdings
  end
  return terms.holdings
end

local function charge(terms, sign)
  local holdings, count = holdings_of(terms), sign * terms.count
  for i = 1, #holdings do
    local holding = holdings[i]
    holding.count = holding.count + count
    add(holding.link.load, holding.units, count)
  end
end

local function file(id, terms, present)
  put(CALLS, id, present and terms.text .. stamp)
  put(HOLDERS, terms.owner .. SEPARATOR .. id, present and '0')
  if terms.lease then
    put(LEASES, id, present and integer(now + terms.lease))
  end
  local holdings = holdings_of(terms)
  for i = 1, #holdings do
    changed[holdings[i]], holdings[i].link.refusals = true, nil
  end
end

local function release(id, terms)
  charge(terms, -1)
  file(id, terms, false)
end

local function live_call(id)
  local record = get(CALLS, id)
  if not record then
    return nil
  end
  local terms = terms_of(record)
  if terms.lease and tonumber(get(LEASES, id)) <= now then
    release(id, terms)
    expired = expired + 1
    return nil
  end
  return terms, record
end

local function sweep()
  local due = call('ZRANGEBYSCORE', KEYS[LEASES], '-inf', integer(now), 'LIMIT', 0, MOST_EXPIRIES)
  for _, id in ipairs(due) do
    if work > MOST_WORK / 2 then
      return true
    end
    live_call(id)
  end
  return #due == MOST_EXPIRIES
end

-- A call's own source comes with a price for each link, good while that link's stamp stands.
local function missing_price(terms, more)
  for _, holding in ipairs(terms.holdings) do
    if not holding.units then
      if not is_own_source(terms.class) then
        return { 'unknown_class' }
      end
      local name = holding.link.name
      local offer = more.prices[name]
      if not offer or offer[1] ~= holding.link.rule.stamp then
        return { 'stale', name }
      end
      if now < tonumber(get(META, 'fence' .. SEPARATOR .. name) or 0) then
        return { 'fenced', name }
      end
      local own = name .. SEPARATOR
      if call('ZLEXCOUNT', KEYS[CARRIED], '[' .. own .. '/', '(' .. own .. '0') >= MOST_OWN_SOURCES then
        return { 'too_many_sources', name, MOST_OWN_SOURCES }
      end
      set_price(holding, offer[2])
      holding.source = more.source
    end
  end
end

local function withheld_from(holding)
  local rule = holding.link.rule
  return rule.withheld > 0 and not rule.favoured[holding.class] and rule.withheld or 0
end

-- Whatever adds no load succeeds. Rows alone do not order the mixes of a certified link.
local function adds_load(holding, before, new, old)
  local link = holding.link
  if not old then
    return true
  elseif link.rule.certified then
    return holding.count > before.count
  end
  return is_heavier(link.load, before.load)
    or rises_unseen(holding, new.count, link.held[old.class], old.count)
end

local function objection(holding)
  local link, withheld = holding.link, withheld_from(holding)
  if link.rule.draining then
    return 'draining'
  elseif holding.barred then
    return 'barred'
  elseif not fits(link, withheld) then
    return is_hopeless(link, withheld) and 'full' or 'unproved'
  end
end

-- A full link is asked the same thing again and again, and a refusal reads all of its proofs.
local function objection_to_new(holding, terms)
  local link = holding.link
  local cause = link.refusals and link.refusals[terms] or objection(holding)
  if cause then
    link.refusals = link.refusals or {}
    link.refusals[terms] = cause
  end
  return cause
end

-- Puts `new` in the place of `old`, if any, on all of its links or on none.
local function place(verb, id, new, old, more)
  local holdings, refusal = holdings_of(new)
  refusal = refusal or missing_price(new, more)
  if refusal then
    return refusal
  end
  local before = NOTHING
  if old then
    before = {}
    for i, holding in ipairs(holdings) do
      before[i] = { count = holding.count, load = copy(holding.link.load) }
    end
    charge(old, -1)
  end
  charge(new, 1)
  local cause, culprit
  for i = 1, #holdings do
    local holding = holdings[i]
    if verb == RESTORE then
      holding.link.load[2] = 1 -- save_load() clears the flag if the calls fit
    elseif adds_load(holding, before[i], new, old) then
      local objected = (old and objection or objection_to_new)(holding, new)
      -- A firm refusal by a later link saves the search for a proof.
      if objected and (not cause or (cause == 'unproved' and objected ~= cause)) then
        cause, culprit = objected, holding
      end
    end
  end
  if not cause and verb ~= TRY and not (old or has_memory()) then
    cause = 'no_memory'
  end
  if cause or verb == TRY then
    charge(new, -1)
    if old then
      charge(old, 1)
    end
    if not culprit then
      return cause and { cause } or 200
    end
    local link = culprit.link
    local room = link.rule.capacity * (1 - share(link.load, 1) - withheld_from(culprit))
    return { cause, link.name, culprit.price, string.format('%.17g', room), link.rule.certified }
  end
  if old then
    file(id, old, false)
  end
  file(id, new, true)
  for i = 1, #holdings do
    holdings[i].link.growing = holdings[i]
  end
  return old and 200 or 201
end

local function describe(id, terms, record)
  local source = is_own_source(terms.class)
    and (get(SOURCES, terms.class) or holdings_of(terms)[1].source)
  return { 'call', record, terms.lease and get(LEASES, id) - now, source }
end

local function perform(verb, id, text, more)
  local old, record = live_call(id)
  if old and more ~= NOTHING then
    -- Work on a list read earlier must leave alone what has happened since.
    local asked_at = tonumber(string.sub(record, 1 - #stamp))
    if (more.owner and more.owner ~= old.owner) or (more.before and asked_at > more.before) then
      return { 'skipped' }
    end
  end
  if verb == RELEASE then
    if not old then
      return 404
    end
    release(id, old)
    return 204
  elseif verb == ADMIT or verb == TRY or verb == RESTORE then
    if not old then
      return place(verb, id, parse(text), nil, more)
    elseif old.text ~= text then
      return { 'conflict', record }
    elseif verb ~= TRY then
      file(id, old, true)
    end
    return 200
  elseif not old then
    return { 'unknown_call' }
  elseif verb == CHANGE then
    if more.was ~= old.text then
      return { 'skipped' }
    end
    return place(verb, id, parse(text), old, more)
  elseif verb == RENEW and old.lease then
    put(LEASES, id, integer(now + old.lease))
  end
  return describe(id, old, record)
end

local function save_holding(holding)
  local field, class, is_carried = holding.field, holding.class, holding.count > 0
  put(COUNTS, field, is_carried and integer(holding.count))
  if is_carried == (holding.stored > 0) then
    return
  end
  put(CARRIED, field, is_carried and '0')
  if is_own_source(class) then
    put(PRICES, field, is_carried and holding.price)
    return is_carried and 1 or -1
  end
end

-- Saves counts and loads, and names the links whose proofs are about to run out.
local function save()
  local touched, uses, sources, ahead = {}, {}, {}, {}
  for holding in pairs(changed) do
    local class, change = holding.class, save_holding(holding)
    if change then
      uses[class] = (uses[class] or tonumber(get(USES, class) or 0)) + change
      sources[class] = sources[class] or holding.source
    end
    touched[holding.link] = true
  end
  for class, count in pairs(uses) do
    put(USES, class, count > 0 and integer(count))
    if count == 0 or sources[class] then
      put(SOURCES, class, count > 0 and sources[class])
    end
  end
  for link in pairs(touched) do
    save_load(link)
    local holding = link.growing
    if holding and link.rule.certified and not is_own_source(holding.class) then
      local later = { holdings = { holding }, count = LOOK_AHEAD }
      charge(later, 1)
      if objection(holding) == 'unproved' then
        ahead[#ahead + 1] = { link.name, holding.class, LOOK_AHEAD }
      end
    end
  end
  commit()
  return ahead
end

local sequences, ids, answers = request.sequences, {}, {}
if now > request.not_after then
  -- The senders were told 503, and may since have released what they asked for here.
  return cjson.encode({ now = now })
end
for _, sequence in ipairs(sequences) do
  for _, operation in ipairs(sequence[2]) do
    ids[#ids + 1] = operation[2]
  end
end
prefetch(CALLS, ids)

local more_are_due = sweep()
for s, sequence in ipairs(sequences) do
  local patient, results = sequence[1], {}
  for i, operation in ipairs(sequence[2]) do
    if work > MOST_WORK then
      break
    end
    local verb, result = operation[1], nil
    if importing and verb ~= RESTORE then
      result = { 'importing' }
    else
      result = perform(verb, operation[2], operation[3], operation[4] or NOTHING)
    end
    results[i] = result
    if patient and type(result) == 'table' then
      local cause = result[1]
      if more_are_due and (cause == 'full' or cause == 'unproved') then
        results[i] = nil -- it may fit once the expired calls are gone
        break
      elseif cause == 'unproved' or cause == 'stale' or cause == 'fenced' then
        break
      end
    end
  end
  answers[s] = results
end
local ahead = save()
return cjson.encode({ now = now, answers = answers, expired = expired, due = more_are_due, ahead = ahead })
