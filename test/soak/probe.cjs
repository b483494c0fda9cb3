// Loaded into the service. On SIGUSR2 it prints what memory is in use once all garbage is gone.
process.on("SIGUSR2", async () => {
  require("node:v8").setFlagsFromString("--expose-gc");
  const collect = require("node:vm").runInNewContext("gc");
  // Weak references and buffers are let go only between turns.
  for (let round = 0; round < 3; round++) {
    collect();
    await new Promise((resolve) => setTimeout(resolve, 10));
  }
  const spaces = require("node:v8").getHeapSpaceStatistics();
  const code = spaces
    .filter((each) => /^code/.test(each.space_name))
    .reduce((sum, each) => sum + each.space_used_size, 0);
  const { heapUsed, arrayBuffers, rss } = process.memoryUsage();
  console.log(`memory ${JSON.stringify({ heap: heapUsed - code + arrayBuffers, rss })}`);
});
