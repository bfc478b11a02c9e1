-- One ride's rows in the journal, then the replies to some commands, as one snapshot.
local index = redis.call('GET', partition .. ':journal-index') or ''
local wanted, pieces, at = '\n' .. ARGV[1] .. ' ', {}, 1
while true do
  local _, found = string.find(index, wanted, at, true)
  if not found then
    break
  end
  local offset, size = string.match(index, '^(%d+) (%d+)', found + 1)
  if size == '0' then
    pieces = {}
  else
    local last = string.format('%d', offset + size - 1)
    pieces[#pieces + 1] = redis.call('GETRANGE', partition .. ':journal-rows', offset, last)
  end
  at = found
end
return {table.concat(pieces), run_commands(2)}
