// A handler that serves a folder, and can take uploads into it.

import { WireError } from '../../../parser/errors.js';
import { passedDown } from '../../io/arguments.js';
import { systemCode } from '../../io/system-error.js';
import type { Handler } from '../exchange.js';
import type { ServerRequest } from '../request/request.js';
import type { ServerResponse } from '../response/response.js';
import { typeOfFileName } from '../response/send-file.js';
import { originForm } from '../target.js';
import { acceptsHtml } from './accept.js';
import { checkHost, checkSameOrigin, isFromBrowser } from './guards.js';
import { sendListing } from './listing.js';
import { hrefOf, isAbsent, namesOf, statsOf } from './locate.js';
import { type ServeFilesOptions, type Site, siteOf } from './options.js';
import { compressedCopies } from './precompressed.js';
import { Refusal } from './refusal.js';
import { postFiles, putFile, type Stored } from './uploads.js';

const INDEX = 'index.html';
/** Types that can run no script, and that some browsers will not show in a sandbox. */
const PASSIVE_TYPE = /^(application\/pdf$|(audio|video|image)\/(?!.*xml))/;
/** A build or a checkout writes a file and its compressed copies in any order. */
const SAME_BUILD_MS = 10_000;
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
  const site = siteOf(root, options);
  return async (request, response) => {
    try {
      await new Visit(site, request, response).answer();
    } catch (error) {
      if (error instanceof Refusal) return error.send(response);
      const status = error instanceof WireError && STATUS_OF_CAUSE[systemCode(error.cause)];
      if (status && !response.started) new Refusal(status).send(response);
      throw error;
    }
  };
}

/** One request to a site. `names` are always the way from the root. */
class Visit {
  constructor(
    private readonly site: Site,
    private readonly request: ServerRequest,
    private readonly response: ServerResponse,
  ) {}

  answer(): Promise<void> {
    const { site, request } = this;
    const { method } = request;
    if (site.hosts) checkHost(request, site.hosts);
    site.checkPassword?.(request);
    if (method === 'GET' || method === 'HEAD') return this.#get(this.#names());
    if (!site.takesUploads || (method !== 'PUT' && method !== 'POST')) {
      const allowed = site.takesUploads ? 'GET, HEAD, PUT, POST' : 'GET, HEAD';
      throw new Refusal(405, undefined, { Allow: allowed });
    }
    if (isFromBrowser(request)) {
      checkSameOrigin(request);
      // A rebound name has neither our certificate nor our visitors' passwords.
      if (!request.security && !site.checkPassword) checkHost(request, site.hosts);
    }
    const names = this.#names();
    return request.intake.supplier.track(method === 'PUT' ? this.#put(names) : this.#post(names));
  }

  #names(): string[] {
    const { prefix } = this.site;
    const names = namesOf(this.request.path);
    if (prefix.some((name, at) => name !== names[at])) throw new Refusal(404);
    return names.slice(prefix.length);
  }

  async #get(names: string[]): Promise<void> {
    const { site, request, response } = this;
    if (await this.#sendIfFound(names)) return;
    if (site.fallback) {
      response.reply.changeBody();
      response.reply.varyBy('Accept');
      const wantsPage = acceptsHtml(request.headers.get('accept'));
      if (wantsPage && (await this.#sendIfFile(site.fallback))) return;
    }
    throw new Refusal(404);
  }

  async #sendIfFound(names: string[]): Promise<boolean> {
    const { request } = this;
    const { root, prefix, lists, takesUploads } = this.site;
    const wantsFolder = request.path.endsWith('/');
    if (!wantsFolder && names.length > 0 && (await this.#sendIfFile(names))) return true;
    const path = await root.readable(names);
    if (path === undefined || !(await statsOf(path))?.isDirectory()) return false;
    if (!wantsFolder) {
      // Relative, since a proxy in front may show this folder under a longer path.
      const query = originForm(request.target).slice(request.path.length);
      const name = names.at(-1) ?? prefix.at(-1) ?? '.';
      throw new Refusal(301, undefined, { Location: `${encodeURIComponent(name)}/${query}` });
    }
    if (await this.#sendIfFile([...names, INDEX])) return true;
    if (!lists || !(await root.listable(names))) return false;
    const hasForm = takesUploads && (await root.writable(names)) !== undefined;
    await sendListing(this.response, { root, prefix, names, path }, hasForm);
    return true;
  }

  async #sendIfFile(names: string[]): Promise<boolean> {
    const { site } = this;
    const path = await site.root.readable(names);
    if (path === undefined) return false;
    const type = typeOfFileName(names.at(-1));
    // Compressed bytes would not show a type that the name does not.
    if (site.isPrecompressed && type && (await this.#sendIfCompressed(names, path, type)))
      return true;
    try {
      await this.#send(path, type);
      return true;
    } catch (error) {
      const { cause } = error as WireError;
      if (isAbsent(cause) || /^(EISDIR|ENXIO)$/.test(systemCode(cause))) return false;
      throw error;
    }
  }

  async #sendIfCompressed(names: string[], path: string, type: string): Promise<boolean> {
    const { site, response } = this;
    const stats = await statsOf(path);
    if (!stats?.isFile()) return false;
    response.reply.varyBy('Accept-Encoding');
    const accepted = this.request.headers.get('accept-encoding');
    const sinceMs = stats.mtimeMs - (site.takesUploads ? 0 : SAME_BUILD_MS);
    for await (const copy of compressedCopies(site.root, names, accepted, sinceMs)) {
      try {
        await this.#send(copy.path, type, copy.coding);
        return true;
      } catch (error) {
        // A copy that cannot be opened is as good as none.
        if (response.started) throw error;
      }
    }
    return false;
  }

  #send(path: string, contentType: string | undefined, coding?: string): Promise<void> {
    const { takesUploads, cacheControl: defaultCacheControl } = this.site;
    // Any file may be an upload, which must not run as this server's own page.
    const guards = takesUploads && !PASSIVE_TYPE.test(contentType ?? '') ? SANDBOXED : NO_SNIFFING;
    const headers = coding ? { ...guards, 'Content-Encoding': coding } : guards;
    return this.response.sendFile(
      path,
      passedDown({ contentType, headers, defaultCacheControl, coding }),
    );
  }

  async #put(names: string[]): Promise<void> {
    const { root, uploadLimit } = this.site;
    this.#sendCreated(names.slice(0, -1), [await putFile(this.request, root, names, uploadLimit)]);
  }

  async #post(names: string[]): Promise<void> {
    const { request } = this;
    const { root, prefix, lists, uploadLimit } = this.site;
    const path = await root.writable(names);
    if (path === undefined) throw new Refusal(404);
    if (!(await statsOf(path))?.isDirectory()) {
      throw new Refusal(405, 'A form is posted to a folder', { Allow: 'GET, HEAD, PUT' });
    }
    const stored = await postFiles(request, path, uploadLimit);
    const wantsPage = acceptsHtml(request.headers.get('accept'));
    if (!lists || !wantsPage) this.#sendCreated(names, stored);
    else await sendListing(this.response, { root, prefix, names, path }, true, stored.length);
  }

  #sendCreated(folder: string[], stored: Stored[]): void {
    const base = [...this.site.prefix, ...folder];
    const files = stored.map((file) => ({ ...file, url: hrefOf([...base, file.name]) }));
    this.response.sendJson({ files }, { status: 201, headers: { Location: files[0].url } });
  }
}
