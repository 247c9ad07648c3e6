// A script preloaded into each server that a benchmark starts. It ends the server when the
// benchmark ends, even by kill -9.

process.on('disconnect', () => process.kill(process.pid, 'SIGKILL'));
process.channel?.unref();
