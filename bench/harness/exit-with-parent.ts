// Preloaded into each server that a benchmark starts, so that none outlives a benchmark that was
// killed outright.

process.on('disconnect', () => process.kill(process.pid, 'SIGKILL'));
process.channel?.unref();
