// The one module of node-forge that is loaded has no declarations of its own.
declare module 'node-forge/lib/asn1.js' {
  import { asn1 } from 'node-forge';
  export default asn1;
}
