// The kernel's module; _kernel.pyi documents what it offers.
#include "bindings/arrays.hpp"
#include "selection/magnitudes.hpp"
#include "space/index.hpp"
#include "space/space.hpp"

namespace icipt2 {
namespace {

py::array_t<Word> unite_spaces(const Team& team, const py::iterable& list, bool mirrored) {
  std::vector<Array<Word>> arrays;
  std::vector<Determinants> spaces;
  std::size_t total = 0;
  for (const auto& item : list) {
    spaces.push_back(view_space(arrays.emplace_back(item.cast<Array<Word>>())));
    require(spaces.back().nword == spaces[0].nword, "the determinants differ in width");
    total += spaces.back().size;
  }
  require(!spaces.empty() && total < std::size_t{1} << 32, "no such union of spaces");
  const auto is_united = [&] {
    return is_sorted(team, spaces[0]) && (!mirrored || is_closed(team, spaces[0]));
  };
  if (spaces.size() == 1 && without_gil(is_united)) return arrays[0];
  return to_array(without_gil([&] { return unite(team, spaces, mirrored); }), spaces[0].nword);
}

py::array_t<Word> complete(const Team& team, const Array<Word>& array) {
  const Determinants space = view_space(array);
  return to_array(without_gil([&] { return complete_configurations(team, space); }), space.nword);
}

py::array_t<Word> heavy(const Team& team, const Array<Word>& array, const Array<double>& weights,
                        double cmin) {
  const Determinants space = view_space(array);
  const double* values = view_weights(weights, space);
  return to_array(without_gil([&] { return at_least(team, space, values, cmin); }), space.nword);
}

// The place of each sought determinant or -1, and how many are found.
py::tuple locate(const Team& team, const Array<Word>& within, const Array<Word>& sought) {
  const Determinants space = view_space(within), wanted = view_space(sought);
  require(space.nword == wanted.nword, "the determinants differ in width");
  Buffer<std::int64_t> places(wanted.size);
  const std::size_t found = without_gil([&] {
    if (is_sorted(team, space) && is_sorted(team, wanted)) {
      locate_sorted(team, space, wanted, places.data());
    } else {
      const SpaceIndex index(team, space);
      parallel_ranges(team, wanted.size, kChunk, [&](std::size_t begin, std::size_t end, int) {
        index.find(wanted, begin, end,
                   [&](std::size_t k, std::int64_t place) { places[k] = place; });
      });
    }
    return count_where(team, wanted.size, [&](std::size_t k) { return places[k] >= 0; });
  });
  return py::make_tuple(to_array(std::move(places)), found);
}

py::array_t<std::int64_t> configuration_starts(const Array<Word>& within,
                                               const Array<Word>& sought) {
  const Determinants space = view_space(within), wanted = view_space(sought);
  require(space.nword == wanted.nword, "the determinants differ in width");
  std::vector<std::int64_t> places(wanted.size);
  for (std::size_t k = 0; k < wanted.size; ++k) places[k] = configuration_start(space, wanted[k]);
  return to_array(std::move(places));
}

py::tuple partners(const Team& team, const Array<Word>& array) {
  const Determinants space = view_space(array);
  Buffer<std::int64_t> places(space.size);
  Buffer<double> signs(space.size);
  without_gil([&] {
    parallel_ranges(team, space.size, kChunk, [&](std::size_t begin, std::size_t end, int) {
      for_each_partner(space, begin, end, [&](std::size_t k, std::size_t partner) {
        places[k] = partner, signs[k] = 1 - 2 * (count_barred(space[partner], space.nword) & 1);
      });
    });
  });
  return py::make_tuple(to_array(std::move(places)), to_array(std::move(signs)));
}

py::array_t<std::int16_t> count_shells(const Team& team, const Array<Word>& array) {
  const Determinants space = view_space(array);
  Buffer<std::int16_t> shells(2 * space.size);
  without_gil([&] {
    parallel_ranges(team, space.size, 4 * kChunk, [&](std::size_t begin, std::size_t end, int) {
      for (auto k = begin; k < end; ++k) {
        shells[k] = count_open(space[k], space.nword);
        shells[space.size + k] = count_barred(space[k], space.nword);
      }
    });
  });
  return to_array(std::move(shells)).reshape({std::size_t{2}, space.size});
}

}  // namespace
}  // namespace icipt2

PYBIND11_MODULE(MODULE_NAME, m) {
  using namespace icipt2;
  m.attr("MAX_SPINORS") = kMaxSpinors;
  m.def("release_memory", release_memory);
  m.def("clocks", [] { return py::make_tuple(clocks().shared, clocks().longest); });
  py::class_<Team>(m, "Team", py::module_local())
      .def(py::init(&make_team))
      .def_readonly("threads", &Team::threads)
      .def_readonly("rank", &Team::rank)
      .def_readonly("ranks", &Team::ranks);
  m.def("unite", unite_spaces);
  m.def("complete_configurations", complete);
  m.def("at_least", heavy);
  m.def("locate", locate);
  m.def("configuration_starts", configuration_starts);
  m.def("partners", partners);
  m.def("count_shells", count_shells);
  // Complex first: an overload that is tried in vain converts its arguments, and that to real
  // warns.
  bind_algebra<Complex>(m, "Complex");
  bind_algebra<double>(m, "Real");
  bind_hamiltonian<double>(m, "Real");
  bind_hamiltonian<Complex>(m, "Complex");
}
