// The varied requests that both load generators send.

export const JSON_TYPE = { 'Content-Type': 'application/json' };

/** @param {number} index */
export const pathOf = (index) => `/users/${index}`;

/** @param {number} index */
export const bodyOf = (index) => JSON.stringify({ id: index, name: `user ${index}`, active: true });
