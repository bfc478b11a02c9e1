local held = redis.call('HMGET', partition, 'worker', 'expires', 'backlog')
local time = now()
return {
  held[1] and tonumber(held[2]) > time and held[1],
  tonumber(held[3] or 0),
  math.max(0, time - waiting_since()),
  redis.call('ZCARD', partition .. ':live'),
}
