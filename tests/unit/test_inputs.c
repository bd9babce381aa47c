// SPDX-License-Identifier: BSD-2-Clause
/* The simulator's readers, on files as people have them. */
#include <stdio.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>
#include <zlib.h>

#include "scratch.h"
#include "sim/input/rows.h"
#include "sim/inputs.h"
#include "unit.h"

#define MATRIX "%%MatrixMarket matrix coordinate pattern "
#define FAILS NULL

enum reader {
	UNDIRECTED,
	DIRECTED,
	SUBSCRIPTIONS,
	TRACE,
	RECORDS
};

struct example {
	const char *file;
	const char *result; /* as the print functions below write it */
	const char *says;   /* part of stderr; without this, there must be no warning */
};

static void print_pairs(FILE *out, const struct pair *pairs, size_t n, const struct labels *a,
			const struct labels *b)
{
	for (size_t i = 0; i < n; i++)
		fprintf(out, "[%s>%s]", a->texts[pairs[i].a], b->texts[pairs[i].b]);
}

static int print_graph(FILE *out, const char *path, bool directed)
{
	struct graph graph;
	int err = graph_read(&graph, path, directed);

	print_pairs(out, graph.edges, graph.n_edges, &graph.nodes, &graph.nodes);
	graph_free(&graph);
	return err;
}

static int print_subscriptions(FILE *out, const char *path)
{
	struct subscription_list list;
	int err = subscription_list_read(&list, path);

	print_pairs(out, list.pairs, list.n_pairs, &list.nodes, &list.topics);
	subscription_list_free(&list);
	return err;
}

static int print_trace(FILE *out, const char *path)
{
	struct trace trace;
	int err = trace_read(&trace, path);

	for (size_t i = 0; i < trace.n_periods; i++)
		fprintf(out, "[%u:%g-%g]", trace.periods[i].node, trace.periods[i].start_s,
			trace.periods[i].end_s);
	trace_free(&trace);
	return err;
}

static int print_records(FILE *out, const char *path)
{
	struct rows rows;
	int found = rows_open(&rows, path, ROWS_RECORDS);

	if (found)
		return found;
	while ((found = rows_next(&rows)) > 0) {
		fprintf(out, "%u", rows.line);
		for (u32 i = 0; i < rows.width; i++)
			fprintf(out, "[%s]", rows.cells[i]);
	}
	rows_close(&rows);
	return found;
}

static void check_path(enum reader reader, const char *path, const char *result, const char *says)
{
	char printed[512] = "";
	FILE *out = fmemopen(printed, sizeof(printed), "w");
	const char *said;
	int err;

	capture_begin(STDERR_FILENO);
	if (reader == SUBSCRIPTIONS)
		err = print_subscriptions(out, path);
	else if (reader == TRACE)
		err = print_trace(out, path);
	else if (reader == RECORDS)
		err = print_records(out, path);
	else
		err = print_graph(out, path, reader == DIRECTED);
	said = capture_end();
	fclose(out);
	if (result ? err || strcmp(printed, result) != 0 : err >= 0)
		fail_msg("expected %s, got %s and: %s", result ? result : "an error", printed,
			 said);
	if (says)
		assert_contains(said, says);
	else if (strstr(said, "warning"))
		fail_msg("%s", said);
}

#define check_all(reader, examples)                                                          \
	for (size_t i = 0; i < ARRAY_SIZE(examples); i++)                                    \
	check_path(reader, scratch_write((examples)[i].file, "UTF-8"), (examples)[i].result, \
		   (examples)[i].says)

#define check_bytes(literal, result, says) \
	check_path(DIRECTED, write_bytes(literal, sizeof(literal) - 1), result, says)

static const char *write_bytes(const char *bytes, size_t len)
{
	const char *path = scratch_path();
	FILE *file = fopen(path, "w");

	assert_int_equal(fwrite(bytes, 1, len, file), len);
	fclose(file);
	return path;
}

TEST(one_graph_in_many_forms)
{
	static const char *const files[] = {
		"1 2\n2 3\n",
		"1\t2\r\n2\t3",
		"1,2\r2,3\r",
		"1;2;\n;;\n2;3;\n",
		"1|2\n2|3\n",
		"\n  1   2 \n\n\t\n2  3\t\n\x1a",
		"1\u00a02\n\ufeff2 3\n",
		"\"1\" , \"2\"\n'2',\u201c3\u201d\n",
		"# a, b\n% c; d\n1 2 # e, f\n# g\n2 3 #h\n",
		"\"# a, b\",\n1,2 # c\n2,3\n",
		"1 2 0,5\n2 3 1,5\n",
		"1;2;0,5\n2;3;1,5\n",
		"1 2 {'a': 1, 'b': 2}\n2 3 {}\n",
		"1,2.0\n2,3.0\n",
		"sep=:\n1:2\n2:3\n",
		"x y\n1 2\n2 3\n",
		"My graph,\n\nSource,Target\n1,2\nSource,Target\n2,3\n",
		"id,ToNodeId,FromNodeId\n7,2,1\n8,3,2\n",
		",x,y\n0,1,2\n1,2,3\n",
		"% asym positive\n% 3 3 3\n1 2 1 99\n1 2 1 98\n2 3 1 97\n",
		"%%MatrixMarket matrix coordinate real general\n% c\n3 3 2\n1 2 .5\n2 3 1\n",
	};

	for (size_t i = 0; i < ARRAY_SIZE(files); i++)
		check_path(DIRECTED, scratch_write(files[i], "UTF-8"), "[1>2][2>3]", NULL);
}

TEST(encodings)
{
	static const char *const names[] = { "UTF-8", "UTF-16LE", "UTF-16BE", "UTF-32LE" };

	for (size_t i = 0; i < ARRAY_SIZE(names); i++) {
		check_path(DIRECTED, scratch_write("\ufeffZoë,Bo\r\n", names[i]), "[Zoë>Bo]", NULL);
		check_path(DIRECTED, scratch_write("Zoë,Bo\r\n", names[i]), "[Zoë>Bo]", NULL);
	}
	check_bytes("a b\na Zo\xeb\n", "[a>b][a>Zo\xeb]", ":2: column 2 is not UTF-8");
	check_bytes("1 2\r\n2 3\r\n\0\0", FAILS, ":3: a zero byte");
	check_bytes("PK\3\4...", FAILS, "zip archive");
}

TEST(names_and_headers)
{
	static const struct example examples[] = {
		{ "ann bob\nbob cy\n", "[ann>bob][bob>cy]",
		  ":1: took \"ann\" and \"bob\" as a pair" },
		{ "from to\nann bob\n", "[ann>bob]", ":1: took this line as a header" },
		{ "x,y,weight\nann,bob,1\n", "[ann>bob]", ":1: took this line as a header" },
		{ "node1 node2\n1 2\n", "[1>2]", ":1: took this line as a header" },
		{ "node1 node2\nnode3 node4\n", "[node1>node2][node3>node4]", "as a pair" },
		{ "u,v,start,end\n1,2,8,9\n", "[1>2]", ":2: of 4 columns, only 1 and 2" },
		{ "Ann Lee\tO'Hara\n", "[Ann Lee>O'Hara]", ":1: split this line at tabs" },
		{ "\"Lee, \"\"A\"\"\",'t Hooft\n", "[Lee, \"A\">'t Hooft]", NULL },
		{ "\"Lee, A\" \"#b\"\n", "[Lee, A>#b]", NULL },
		{ "007 7\n", "[007>7]", NULL },
		{ "a\tb\nb c\n", "[a>b][b>c]", ":2: this line has no tab" },
		{ "a b\n#c d\n", "[a>b]", ":2: took this line and its like as comments" },
		{ "1,2\n2,NaN\n", "[1>2][2>NaN]", ":2: column 2 holds whole numbers except here" },
	};

	check_all(DIRECTED, examples);
}

TEST(directions_and_counts)
{
	static const struct example undirected[] = {
		{ "1 2\n2 1\n3 3\n", "[1>2]",
		  "3 nodes and 1 edges, taken as undirected (self-loops left out: 1, repeats: 1)" },
		{ "# Undirected graph\n1 2\n", "[1>2]", NULL },
		{ "# Directed graph\n1 2\n", "[1>2]", "header says directed; add --directed" },
		{ "% asym\n1 2\n", "[1>2]", "header says directed" },
		{ MATRIX "general\n2 2 1\n1 2\n", "[1>2]", "header says directed" },
		{ "% bip unweighted\n1 1\n", "[1>right:1]", "bipartite" },
		{ MATRIX "general\n1 2 1\n1 1\n", "[1>right:1]", "1 of the size line's nodes" },
		{ "# Nodes: 9 Edges: 7\n1 2\n", "[1>2]", "gives 7 edges, but 1 follow" },
		{ "% sym\n% 7 9 9\n1 2\n", "[1>2]", "gives 7 edges, but 1 follow" },
	};
	static const struct example directed[] = {
		{ "1 2\n2 1\n", "[1>2][2>1]", "taken as directed" },
		{ "% sym\n1 2\n", "[1>2]", "header says undirected; leave out --directed" },
		{ MATRIX "symmetric\n2 2 1\n2 1\n", "[2>1]", "header says undirected" },
	};

	check_all(UNDIRECTED, undirected);
	check_all(DIRECTED, directed);
}

TEST(broken_graphs)
{
	static const struct example examples[] = {
		{ "", FAILS, "holds no pairs" },
		{ "source,target\n", FAILS, "holds no pairs" },
		{ "1 2\r\n\r\n3\r\n", FAILS, ":3: \"3\" is no pair" },
		{ "1,2\n2,3\n3 4\n", FAILS, ":3: \"3 4\" is no pair separated by commas" },
		{ "1,2\n,3\n", FAILS, ":2: column 1 is empty" },
		{ "1,2\n#N/A,3\n", FAILS, ":2: \"#N/A\" is a spreadsheet's error" },
		{ "1 2 3 4\n2 3\n", FAILS, ":2: 2 columns, where the lines above have 4" },
		{ "from,to\nLee, A,b\n", FAILS, ":2: 3 columns, where the lines above have 2" },
		{ "From Node To Node\n1 2 3\n", FAILS, ":2: 3 columns" },
		{ "a -> b\n", FAILS, ":1: \"->\" is no name" },
		{ "a,b\n\"c,d\ne,f\"\n", FAILS, ":2: the quote in column 1 is not closed" },
		{ "a,b\nc,\"d\"e\n", FAILS, ":2: text follows the closing quote in column 2" },
		{ MATRIX "general\n1 2\n", FAILS, ":2: expected Matrix Market's size line" },
		{ MATRIX "general\n2 2 2\n1 2\n", FAILS, "gives 2 entries, but 1 follow" },
		{ MATRIX "general\n2 2 1\n1 3\n", FAILS, ":3: \"3\" is outside" },
		{ "%%MatrixMarket matrix array real\n1 1\n5\n", FAILS, "coordinate format" },
	};

	check_all(DIRECTED, examples);
	check_path(DIRECTED, scratch_path(), FAILS, "No such file");
	check_path(DIRECTED, "/", FAILS, "Is a directory");
}

static void append_gzip(const char *path, const char *text)
{
	gzFile file = gzopen(path, "a");

	assert_int_equal(gzputs(file, text), strlen(text));
	assert_int_equal(gzclose(file), Z_OK);
}

TEST(gzip_must_be_whole)
{
	const char *path = scratch_path();
	struct stat first, both;

	append_gzip(path, "1 2\n");
	assert_int_equal(stat(path, &first), 0);
	append_gzip(path, "2 3\n");
	assert_int_equal(stat(path, &both), 0);
	check_path(DIRECTED, path, "[1>2][2>3]", NULL);

	assert_int_equal(truncate(path, both.st_size + 8), 0);
	check_path(DIRECTED, path, FAILS, "damaged");
	for (off_t len = both.st_size - 1; len >= 2; len--) {
		assert_int_equal(truncate(path, len), 0);
		if (len != first.st_size)
			check_path(DIRECTED, path, FAILS, "cut short");
	}
}

TEST(standard_input)
{
	int ends[2];

	assert_int_equal(pipe(ends), 0);
	assert_int_equal(write(ends[1], "1 2\n", 4), 4);
	close(ends[1]);
	dup2(ends[0], STDIN_FILENO);
	check_path(DIRECTED, "-", "[1>2]", "standard input: 2 nodes");
	close(ends[0]);
}

TEST(subscriptions)
{
	static const struct example examples[] = {
		{ "a #x\na x/#\nb #\nb c#d # why\n", "[a>#x][a>x/#][b>#][b>c#d]", NULL },
		{ "1 1\n1 1\n1 1.0\n", "[1>1][1>1.0]", "1 nodes, 2 topics and 2 subscriptions" },
		{ "Node;Topic\na;x, y\n", "[a>x, y]", ":1: took this line as a header" },
		{ "who what\n1 news\n", "[1>news]", ":1: took this line as a header" },
		{ "client feed\nclient news\n", "[client>feed][client>news]", "as a pair" },
		{ "topic,node\n#x,a\n# why\n", "[a>#x]", NULL },
		{ "id node topic\n1 a #x\n", "[a>#x]", NULL },
		{ "% sym\n1 2\n", "[1>2]", "each pair is taken one way" },
		{ "a x\nb x y\n", FAILS, ":2: 3 columns" },
	};

	check_all(SUBSCRIPTIONS, examples);
}

TEST(traces)
{
	static const struct example examples[] = {
		{ "a\t2\t 5 6 8 9.5\nb\t0\nc\t1\t 0 1e1\n", "[2:0-10][0:5-6][0:8-9.5]", "3 nodes" },
		{ "id,n,times\r\na,1,0,5,,\r\n", "[0:0-5]", ":1: took this line as a header" },
		{ "a 4 5 9 0 6 1 2 9 10\n", "[0:0-10]", ":1: joined periods" },
		{ "a 2 1 1 2 3\n", "[0:2-3]", "empty ones left out: 1" },
		{ "a 1 0 1\nb 2 0 1 2\n", FAILS, ":2: the count is 2, but 3 times follow" },
		{ "a 1 5 4\n", FAILS, ":1: the period from 5 to 4 ends before it starts" },
		{ "a 1 0 1\na 1 2 3\n", FAILS, ":2: \"a\" has a line already" },
		{ "a 1 -1 4\n", FAILS, ":1: \"-1\" in column 3 is no time" },
		{ "a 1 0 inf\n", FAILS, ":1: \"inf\" in column 4 is no time" },
		{ "a;1;0;1,5\n", FAILS, ":1: \"1,5\" in column 4 is no time" },
		{ "a 1 0 1\nb\n", FAILS, ":2: expected an id and a count" },
		{ "a 0\n", FAILS, "holds no period" },
	};

	check_all(TRACE, examples);
}

TEST(records_keep_free_text)
{
	static const struct example examples[] = {
		{ "App,Size\n#1 a;b # c,NaN\n\"x,\r\ny\",\n'z',1,2\n",
		  "1[App][Size]2[#1 a;b # c][NaN]3[x,\ny][]5['z'][1][2]", NULL },
		{ "a,b\n\"c,d\ne,f\n", FAILS, ":2: the quote in column 1 is not closed" },
	};

	check_all(RECORDS, examples);
}

/* Returns stderr. */
static const char *sample(struct graph *graph, const char *file, u32 n, u64 seed)
{
	capture_begin(STDERR_FILENO);
	if (!graph_read(graph, scratch_write(file, "UTF-8"), true))
		graph_sample(graph, n, seed);
	return capture_end();
}

/* The parts are paths, so a sample is connected exactly if it has one edge less than nodes. */
TEST(samples_are_connected_and_repeat)
{
	static const char file[] = "x y\na b\nc b\nc d\nd e\nf e\nf g\nz z\n";
	struct graph graph, again;
	u32 firsts = 0;

	for (u64 seed = 0; seed < 50; seed++) {
		sample(&graph, file, 4, seed);
		sample(&again, file, 4, seed);
		assert_int_equal(graph.nodes.count, 4);
		assert_int_equal(graph.n_edges, 3);
		assert_string_equal(graph.nodes.texts[0], again.nodes.texts[0]);
		assert_memory_equal(graph.edges, again.edges, 3 * sizeof(*graph.edges));
		firsts |= 1U << (*graph.nodes.texts[0] - 'a');
		graph_free(&graph);
		graph_free(&again);
	}
	/* Never c to f: only the node drawn last can be without those that it follows. */
	assert_int_equal(firsts, 1 | 1 << ('b' - 'a') | 1 << ('d' - 'a'));

	assert_contains(sample(&graph, file, 9, 1), "is not connected");
	assert_int_equal(graph.n_edges, 7);
	graph_free(&graph);
	assert_contains(sample(&graph, file, 11, 1), "has only 10 nodes");
	assert_int_equal(graph.nodes.count, 10);
	graph_free(&graph);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(one_graph_in_many_forms),
		cmocka_unit_test(encodings),
		cmocka_unit_test(names_and_headers),
		cmocka_unit_test(directions_and_counts),
		cmocka_unit_test(broken_graphs),
		cmocka_unit_test(gzip_must_be_whole),
		cmocka_unit_test(standard_input),
		cmocka_unit_test(subscriptions),
		cmocka_unit_test(traces),
		cmocka_unit_test(records_keep_free_text),
		cmocka_unit_test(samples_are_connected_and_repeat),
	};

	return cmocka_run_group_tests(tests, scratch_setup, scratch_teardown);
}
