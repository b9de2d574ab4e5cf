// Only for the compiler. A browser cannot resolve a package's name, so serve.ts sends the package in this file's place.
export { encode } from 'uqr';
