// A day at a clinic, for each row of a design: node bookings.js runs.csv results.csv
const fs = require("fs");

// Park and Miller's generator, which takes any positive 31-bit seed.
const generator = (state) => () => (state = (state * 48271) % 2147483647) / 2147483647;

function day({ seed, requests, attend, slots }) {
  const random = generator(seed);
  const gap = () => -Math.log(random()) / requests;
  let patients = 0;
  for (let time = gap(); time < 1; time += gap()) patients += random() < attend;
  const turnedAway = Math.max(patients - slots, 0);
  return [turnedAway, 40 * slots + 110 * turnedAway];
}

const [header, ...rows] = fs.readFileSync(process.argv[2], "utf8").trim().split("\n");
const names = header.split(",");
const results = rows.map((row) => {
  const run = Object.fromEntries(row.split(",").map((cell, i) => [names[i], Number(cell)]));
  return [row, ...day(run)].join(",");
});
fs.writeFileSync(process.argv[3], [`${header},turned_away,cost`, ...results, ""].join("\n"));
