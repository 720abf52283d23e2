// Bindings for the stages that need the Hamiltonian.
#include <string>

#include "bindings/arrays.hpp"
#include "pt2/estimate.hpp"
#include "pt2/perturbation.hpp"
#include "selection/lowest.hpp"
#include "selection/select.hpp"

namespace icipt2 {
namespace {

template <class Outcome>
py::tuple to_tuple(Outcome outcome, std::size_t nroot) {
  return py::make_tuple(to_array(std::move(outcome.corrections), nroot),
                        to_array(std::move(outcome.amplitudes), nroot),
                        to_array(std::move(outcome.terms)),
                        to_array(std::move(outcome.squares), nroot));
}

template <class T>
void bind_perturbation(py::module_& m, const std::string& suffix) {
  using P = Perturbation<T>;
  py::class_<P>(m, ("Perturbation" + suffix).c_str(), py::module_local())
      .def(py::init([](const Team& team, const Hamiltonian<T>& h, const Array<Word>& array,
                       const Array<T>& coefficients, const Array<double>& weights,
                       const py::object& energies, std::pair<double, bool> screening, double terms,
                       const py::object& inner, bool mirrored, double memory, Key classes,
                       const py::object& reference) {
             const Determinants space = view_space(team, array, h.nspinor());
             require(classes && classes <= 256 && !(classes & (classes - 1)), "no such classes");
             const auto roots = to_vector<double>(energies);
             const auto spinors = to_vector<Spinor>(inner);
             require(columns(coefficients, space.size) == roots.size(),
                     "the coefficients do not fit the space");
             const double* largest = view_weights(weights, space);
             require(spinors.size() <= 20 && std::all_of(spinors.begin(), spinors.end(),
                                                         [&](int p) { return p < h.nspinor(); }),
                     "no such constraint");
             const auto named = reference.is_none() ? array : reference.cast<Array<Word>>();
             const Word* bits =
                 reference.is_none() ? nullptr : view_space(team, named, h.nspinor())[0];
             require(!bits || count_electrons({bits, 1, space.nword}) == count_electrons(space),
                     "the reference does not fit the space");
             return without_gil([&] {
               return std::make_unique<Perturbation<T>>(
                   team, h, space, coefficients.data(), largest, roots,
                   Screening{screening.first, screening.second, mirrored}, terms, spinors, memory,
                   classes, bits);
             });
           }),
           py::keep_alive<1, 3>())
      .def("loads", [](const P& perturbation) { return to_array(perturbation.loads()); })
      .def("plan",
           [](P& perturbation, const Team& team, const py::object& all_loads) {
             const auto loads = to_vector<double>(all_loads);
             require(loads.size() == perturbation.loads().size(), "the loads do not fit");
             std::vector<double> work;
             without_gil([&] {
               for (const auto& part : perturbation.plan(team, loads)) work.push_back(part.work);
             });
             return to_array(std::move(work));
           })
      .def("run",
           [](const P& perturbation, const Team& team, const py::object& parts, Key own_class) {
             require(own_class < perturbation.classes(), "no such class");
             const auto chosen = to_vector<std::int64_t>(parts);
             return to_tuple(without_gil([&] { return perturbation.run(team, chosen, own_class); }),
                             perturbation.nroot());
           })
      .def("list_terms",
           [](P& perturbation, const Team& team, std::size_t part, Key own_class, Key slice,
              Key slices) {
             require(own_class < perturbation.classes(), "no such class");
             require(slice < slices && !(slices & (slices - 1)), "no such slice");
             py::list by_rank;
             for (auto& rows : without_gil(
                      [&] { return perturbation.list(team, part, own_class, {slice, slices}); }))
               by_rank.append(to_array(std::move(rows), perturbation.term_size()));
             return by_rank;
           })
      .def("sum_terms", [](const P& perturbation, const Team& team, std::size_t part,
                           const py::iterable& lists) {
        std::vector<Array<double>> arrays;
        std::vector<TermRows> pieces;
        for (const auto& item : lists) {
          const auto rows = view_vectors(arrays.emplace_back(item.cast<Array<double>>()),
                                         perturbation.term_size());
          pieces.push_back({rows.data, rows.count});
        }
        return to_tuple(without_gil([&] { return perturbation.sum(team, part, pieces); }),
                        perturbation.nroot());
      });
}

}  // namespace

template <class T>
void bind_hamiltonian(py::module_& m, const char* suffix) {
  using H = Hamiltonian<T>;
  py::class_<H>(m, (std::string("Hamiltonian") + suffix).c_str(), py::module_local())
      .def(py::init([](const Team& team, const py::object& h1e, const py::object& packed,
                       const py::object& classes) {
             auto two = view_pair_matrix<T>(packed);
             auto one = to_vector<T>(h1e);
             const auto labels = to_vector<int>(classes);
             require(two.nspinor <= kMaxSpinors && static_cast<int>(labels.size()) == two.nspinor &&
                         one.size() == two.geminals.size(),
                     "the integrals do not fit each other");
             return without_gil(
                 [&] { return std::make_unique<H>(team, std::move(one), std::move(two), labels); });
           }),
           py::keep_alive<1, 4>())
      .def(
          "averaged",
          [](const H& h, const Team& team, const py::object& subshells, const py::object& filled) {
            const auto occupation = to_vector<double>(filled);
            const auto numbers = to_vector<int>(subshells);
            const auto known = [&](int number) { return number >= 0 && number < h.nspinor(); };
            require(static_cast<int>(numbers.size()) == h.nspinor() && h.nspinor() &&
                        std::all_of(numbers.begin(), numbers.end(), known),
                    "the subshells do not fit the spinors");
            require(occupation.empty() || occupation.size() == numbers.size(),
                    "the occupation does not fit the spinors");
            return without_gil([&] { return h.averaged(team, numbers, occupation); });
          },
          py::keep_alive<0, 1>())
      .def("diagonal",
           [](const H& h, const Team& team, const Array<Word>& array) {
             const Determinants space = view_space(team, array, h.nspinor());
             return to_array(without_gil([&] { return diagonal(team, h, space); }));
           })
      .def("dense",
           [](const H& h, const Team& team, const Array<Word>& array) {
             const Determinants space = view_space(team, array, h.nspinor());
             Exact<T> out({space.size, space.size});
             T* to = out.mutable_data();
             without_gil([&] { dense_matrix(team, h, space, to); });
             return out;
           })
      .def("lowest",
           [](const H& h, const Team& team, const Array<Word>& array, std::size_t count,
              std::size_t depth, int most_open) {
             const Determinants seeds = view_space(team, array, h.nspinor());
             require(count > 0, "no determinant is asked for");
             std::vector<std::vector<Word>> found(seeds.size);
             without_gil([&] {
               parallel_for(team, seeds.size, [&](std::size_t k, int) {
                 found[k] =
                     lowest_determinants(team, h, seeds[k], seeds.nword, count, depth, most_open);
               });
             });
             py::list spaces;
             for (auto& words : found) spaces.append(to_array(std::move(words), seeds.nword));
             return spaces;
           })
      .def(
          "select",
          [](const H& h, const Team& team, const Array<Word>& array,
             const Array<double>& magnitudes, const Array<double>& energies, double cmin,
             bool mirrored, double memory, const py::object& others) {
            const Determinants space = view_space(team, array, h.nspinor());
            const auto excluded = others.is_none() ? array : others.cast<Array<Word>>();
            const Determinants known = view_space(excluded);
            require(known.nword == space.nword, "the determinants differ in width");
            const Roots roots{magnitudes.data(), energies.data(), columns(magnitudes, space.size)};
            require(roots.count > 0 && roots.count == static_cast<std::size_t>(energies.size()),
                    "the energies do not fit the roots");
            return to_array(without_gil([&] {
                              return select(team, h, space, known, roots, cmin, mirrored, memory);
                            }),
                            space.nword);
          },
          py::arg(), py::arg(), py::arg(), py::arg(), py::arg(), py::arg(), py::arg(),
          py::arg("known") = py::none())
      .def("estimate_terms", [](const H& h, const Team& team, const Array<Word>& array,
                                const Array<double>& weights, std::pair<double, bool> screening) {
        const Determinants space = view_space(team, array, h.nspinor());
        return estimate_terms(team, h, space, view_weights(weights, space),
                              {screening.first, screening.second});
      });
  bind_matrix<T>(m, suffix);
  bind_perturbation<T>(m, suffix);
}

template void bind_hamiltonian<double>(py::module_&, const char*);
template void bind_hamiltonian<Complex>(py::module_&, const char*);

}  // namespace icipt2
