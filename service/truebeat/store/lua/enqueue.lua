-- Accept one entry. Returns its id and the rides that are full, or nil if the backlog is too long.
local limit, samples, entry = tonumber(ARGV[1]), tonumber(ARGV[2]), ARGV[3]
if samples > 0 and tonumber(redis.call('HGET', partition, 'backlog') or 0) >= limit then
  return false
end
local id = redis.call('XADD', partition .. ':inbox', '*', 'entry', entry)
redis.call('HINCRBY', partition, 'backlog', samples)
return {id, redis.call('ZRANGE', partition .. ':full', 0, -1)}
