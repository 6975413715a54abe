// Otherwise a build asks the npm registry for upgrades.
export default { experimental: { agentUpgrade: false, cpus: 1 } };
