-- Several commands as one atomic step. Unlike MULTI, many of these fit in one cluster pipeline.
return run_commands(1)
