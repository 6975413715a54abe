// Reads what a client says that it accepts.

/** The items of Accept or Accept-Encoding in lower case, with their weights (RFC 9110 §12.4.2). */
export function weightsOf(field = ''): Map<string, number> {
  return new Map(
    field.split(',').map((item) => {
      const [name, ...parameters] = item.split(';').map((text) => text.trim().toLowerCase());
      const weight = parameters.find((parameter) => parameter.startsWith('q='));
      return [name, weight === undefined ? 1 : Number(weight.slice(2)) || 0];
    }),
  );
}

/** A browser names HTML when it wants a page. For a script or an image, it takes any type. */
export function acceptsHtml(field: string | undefined): boolean {
  return (weightsOf(field).get('text/html') ?? 0) > 0;
}
