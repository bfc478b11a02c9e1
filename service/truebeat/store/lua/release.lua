if redis.call('HGET', partition, 'owner') == ARGV[1] then
  redis.call('HDEL', partition, 'worker', 'owner', 'expires')
end
return 0
