import { fileURLToPath } from 'node:url';

export default {
  // Or the build would ask the registry for newer versions.
  experimental: { agentUpgrade: false },
  // The route shares its answer with the other applications, which lie outside this folder.
  turbopack: { root: fileURLToPath(new URL('../../..', import.meta.url)) },
};
