// `import.js PACKAGE`: prints how long importing it took, and how many names it exports.

const started = process.hrtime.bigint();
const exported = await import(process.argv[2]);
const ms = Number(process.hrtime.bigint() - started) / 1e6;
console.log(JSON.stringify({ ms, names: Object.keys(exported).length }));
