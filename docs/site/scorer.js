// Sphinx scores a page with any one of the query's words in a heading as highly as a section whose
// heading is the whole query. This puts keywords first, then headings, and then other pages.
Scorer.score = (result) => {
  const [page, title, , , score, , kind] = result;
  if (kind === "title") return score + Scorer.title / 2 + 1;
  if (kind === "object") return score;

  const { alltitles, docnames, indexentries } = Search._index;
  const stems = (text) =>
    splitQuery(text.toLowerCase()).map((word) => new Stemmer().stemWord(word));

  // By itself, Sphinx finds a keyword only if the query is a part of it, in the same order.
  let best = kind === "index" ? score : 0;
  if (kind === "text") {
    const query = stems(new URLSearchParams(location.search).get("q"));
    for (const [keyword, [[file, id]]] of Object.entries(indexentries)) {
      const words = stems(keyword);
      const share = (50 * words.length) / query.length;
      if (docnames[file] === page && words.every((word) => query.includes(word)) && share > best)
        [best, result[2]] = [share, `#${id}`];
    }
  }
  if (!best) return score;

  const isHere = ([file, id]) => docnames[file] === page && `#${id}` === result[2];
  const heading = Object.keys(alltitles).find((text) => alltitles[text].some(isHere));
  if (heading) result[1] = `${title} > ${heading}`;
  else result[2] = ""; // the page's own title
  return Math.max(best, score);
};
