// A handler that serves a folder, and can take uploads into it.

import { resolve } from 'node:path';
import { invalidArgument, WireError } from '../../../parser/errors.js';
import { fieldLine } from '../../../parser/http/serialize.js';
import { wrongValue } from '../../../parser/values.js';
import { optionChecker, passedDown } from '../../io/arguments.js';
import { systemCode } from '../../io/system-error.js';
import type { Handler } from '../exchange.js';
import type { ServerRequest } from '../request/request.js';
import type { ServerResponse } from '../response/response.js';
import { typeOfFileName } from '../response/send-file.js';
import { originForm } from '../target.js';
import {
  type Credentials,
  checkHost,
  checkSameOrigin,
  isFromBrowser,
  passwordGuard,
} from './guards.js';
import { sendListing } from './listing.js';
import { hrefOf, isAbsent, isReadable, locate, namesOf, statsOf } from './locate.js';
import { Refusal } from './refusal.js';
import { postFiles, putFile, type Stored } from './uploads.js';

/** Options of `serveFiles`. */
export interface ServeFilesOptions {
  /** Takes PUT and multipart POST. Pages under the root are then sandboxed, and run no script. */
  uploads?: boolean;
  /** Lists a folder that has no index.html. */
  listing?: boolean;
  /** Asks every request for this user name and password. */
  auth?: Credentials;
  /** The host names to answer to, besides addresses and localhost. By default, any. */
  hosts?: string[];
  /** Sent with each file; `false` for none. 'no-cache' by default: browsers ask before each use. */
  cacheControl?: string | false;
}

const checkOptions = optionChecker<ServeFilesOptions>('serveFiles', {
  uploads: true,
  listing: true,
  auth: true,
  hosts: true,
  cacheControl: true,
});

const INDEX = 'index.html';
/** Types that can run no script, and that some browsers will not show in a sandbox. */
const PASSIVE_TYPE = /^(application\/pdf$|(audio|video|image)\/(?!.*xml))/;
const NO_SNIFFING = { 'X-Content-Type-Options': 'nosniff' };
const SANDBOXED = { ...NO_SNIFFING, 'Content-Security-Policy': 'sandbox' };
/** What the client is told when the file system fails. */
const STATUS_OF_CAUSE: Record<string, number> = {
  EACCES: 403,
  EPERM: 403,
  EROFS: 403,
  EMFILE: 503,
  ENFILE: 503,
  ENOSPC: 507,
  EDQUOT: 507,
  EFBIG: 507,
};

/** A handler for the files under `root`, but for dot-files outside /.well-known/ and links out of it. */
export function serveFiles(root: string, options: ServeFilesOptions = {}): Handler {
  checkOptions(options);
  const site = new Site(root, options);
  return async (request, response) => {
    try {
      await site.answer(request, response);
    } catch (error) {
      if (error instanceof Refusal) return error.send(response);
      const status = error instanceof WireError && STATUS_OF_CAUSE[systemCode(error.cause)];
      if (status && !response.started) new Refusal(status).send(response);
      throw error;
    }
  };
}

class Site {
  readonly #root: string;
  readonly #takesUploads: boolean;
  readonly #lists: boolean;
  readonly #hosts: string[] | undefined;
  readonly #cacheControl: string | undefined;
  readonly #checkPassword: ((request: ServerRequest) => void) | undefined;

  constructor(root: string, options: ServeFilesOptions) {
    const { uploads, listing, auth, hosts, cacheControl = 'no-cache' } = options;
    if (typeof root !== 'string' || root === '') throw invalidArgument('root must be a path');
    if (hosts && !(Array.isArray(hosts) && hosts.every((name) => typeof name === 'string'))) {
      throw invalidArgument('hosts must be a list of names');
    }
    if (cacheControl !== false) {
      if (typeof cacheControl !== 'string') {
        throw wrongValue('cacheControl', "text such as 'max-age=60', or false", cacheControl);
      }
      fieldLine('Cache-Control', cacheControl);
      this.#cacheControl = cacheControl;
    }
    this.#root = resolve(root);
    this.#takesUploads = uploads === true;
    this.#lists = listing === true;
    this.#hosts = hosts?.map((name) => name.toLowerCase());
    this.#checkPassword = auth === undefined ? undefined : passwordGuard(auth);
  }

  async answer(request: ServerRequest, response: ServerResponse): Promise<void> {
    const { method } = request;
    if (this.#hosts) checkHost(request, this.#hosts);
    this.#checkPassword?.(request);
    if (method === 'GET' || method === 'HEAD') return this.#get(request, response);
    if (!this.#takesUploads || (method !== 'PUT' && method !== 'POST')) {
      const allowed = this.#takesUploads ? 'GET, HEAD, PUT, POST' : 'GET, HEAD';
      throw new Refusal(405, undefined, { Allow: allowed });
    }
    if (isFromBrowser(request)) {
      checkSameOrigin(request);
      // A rebound name has neither our certificate nor our visitors' passwords.
      if (!request.security && !this.#checkPassword) checkHost(request, this.#hosts);
    }
    const names = namesOf(request.path);
    if (method === 'POST') return this.#post(request, response, names);
    sendCreated(response, names.slice(0, -1), [await putFile(request, this.#root, names)]);
  }

  async #get(request: ServerRequest, response: ServerResponse): Promise<void> {
    const root = this.#root;
    const names = namesOf(request.path);
    const wantsFolder = request.path.endsWith('/');
    const path = await locate(root, names, isReadable);
    if (path === undefined) throw new Refusal(404);
    if (!wantsFolder && (await this.#sendIfFile(response, path, names.at(-1)))) return;
    if (!(await statsOf(path))?.isDirectory()) throw new Refusal(404);
    if (!wantsFolder) {
      // Relative, since a proxy in front may show this folder under a longer path.
      const query = originForm(request.target).slice(request.path.length);
      throw new Refusal(301, undefined, {
        Location: `${encodeURIComponent(names.at(-1) ?? '.')}/${query}`,
      });
    }
    const index = await locate(root, [...names, INDEX], isReadable);
    if (index !== undefined && (await this.#sendIfFile(response, index, INDEX))) return;
    if (!this.#lists || !(await locate(root, names))) throw new Refusal(404);
    await sendListing(response, { root, names, path }, this.#takesUploads);
  }

  async #sendIfFile(response: ServerResponse, path: string, name?: string): Promise<boolean> {
    const contentType = typeOfFileName(name);
    // Any file may be an upload, which must not run as this server's own page.
    const isSandboxed = this.#takesUploads && !PASSIVE_TYPE.test(contentType ?? '');
    const headers = isSandboxed ? SANDBOXED : NO_SNIFFING;
    const options = { contentType, headers, defaultCacheControl: this.#cacheControl };
    try {
      await response.sendFile(path, passedDown(options));
      return true;
    } catch (error) {
      const { cause } = error as WireError;
      if (isAbsent(cause) || /^(EISDIR|ENXIO)$/.test(systemCode(cause))) return false;
      throw error;
    }
  }

  async #post(request: ServerRequest, response: ServerResponse, names: string[]): Promise<void> {
    const root = this.#root;
    const path = await locate(root, names);
    if (path === undefined) throw new Refusal(404);
    if (!(await statsOf(path))?.isDirectory()) {
      throw new Refusal(405, 'A form is posted to a folder', { Allow: 'GET, HEAD, PUT' });
    }
    const stored = await postFiles(request, path);
    const wantsPage = request.headers.get('accept')?.includes('text/html');
    if (!this.#lists || !wantsPage) sendCreated(response, names, stored);
    else await sendListing(response, { root, names, path }, true, stored.length);
  }
}

function sendCreated(response: ServerResponse, folder: string[], stored: Stored[]): void {
  const files = stored.map((file) => ({ ...file, url: hrefOf([...folder, file.name]) }));
  response.sendJson({ files }, { status: 201, headers: { Location: files[0].url } });
}
