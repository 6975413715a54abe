/// <reference types="node" preserve="true" />
// wirelathe/form

export type { Source } from '../../io/source.js';
export { Form, type FormDataOptions, type FormFileOptions } from './form.js';
