-- Take a partition whose lease is free, has lapsed, or is this worker's own.
local worker, token, lease = ARGV[1], ARGV[2], tonumber(ARGV[3])
local held = redis.call('HMGET', partition, 'worker', 'expires', 'turn', 'strikes')
local strikes = tonumber(held[4] or 0)
if held[1] and held[1] ~= worker then
  if tonumber(held[2]) > now() then
    return false
  end
  -- The last owner went without a word. A run of these with no commit between points at a ride.
  strikes = redis.call('HINCRBY', partition, 'strikes', 1)
end
redis.call('HSET', partition, 'worker', worker, 'owner', token, 'expires', now() + lease)
return {
  held[3] or '0',
  strikes,
  redis.call('SMEMBERS', partition .. ':suspects'),
  redis.call('GET', partition .. ':journal-index') or '',
  redis.call('GET', partition .. ':journal-rows') or '',
}
