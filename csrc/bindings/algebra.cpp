// Bindings for what acts on wave functions without a Hamiltonian.
#include <string>

#include "bindings/arrays.hpp"
#include "rdm/density.hpp"
#include "rdm/one_body.hpp"
#include "space/coupling.hpp"

namespace icipt2 {
namespace {

template <class T>
std::size_t length(const Exact<T>& vectors) {
  require(vectors.ndim() == 2, "vectors must be the rows of a matrix");
  return vectors.shape(1);
}

// The overload is chosen by the dtype of the arguments marked noconvert.
template <class T>
void bind_vectors(py::module_& m) {
  const py::arg any, exact = py::arg().noconvert();
  m.def(
      "overlaps",
      [](const Team& team, const Exact<T>& bra, const Array<T>& ket) {
        const auto left = view_vectors(bra, length(bra)), right = view_vectors(ket, left.size);
        return to_array(without_gil([&] { return overlaps(team, left, right); }))
            .reshape({left.count, right.count});
      },
      any, exact, any);
  m.def(
      "combine",
      [](const Team& team, const Array<T>& weights, const Exact<T>& in, Exact<T> out) {
        const auto from = view_vectors(in, length(in));
        const auto to = view_output(out, view_vectors(weights, from.count).count, from.size);
        without_gil([&] { combine(team, weights.data(), from, to); });
      },
      any, any, exact, exact);
  m.def(
      "first_order",
      [](const Team& team, const Exact<T>& states, const Exact<T>& products,
         const Array<double>& energies, const Array<double>& diagonal, Exact<T> out) {
        const auto x = view_vectors(states, diagonal.size()), y = view_vectors(products, x.size);
        const auto to = view_output(out, energies.size(), x.size);
        require(x.count == to.count && y.count == to.count, "the numbers of vectors differ");
        return to_array(without_gil(
            [&] { return first_order(team, x, y, energies.data(), diagonal.data(), to); }));
      },
      any, exact, exact, any, any, exact);
  m.def(
      "time_reverse",
      [](const Team& team, const Exact<T>& in, const Array<std::int64_t>& partner,
         const Array<double>& sign) {
        const auto from = view_vectors(in, sign.size());
        require(partner.size() == sign.size() && all_below(partner, from.size),
                "the space is not closed under time reversal");
        Exact<T> out({from.count, from.size});
        const auto to = view_output(out, from.count, from.size);
        without_gil([&] { time_reverse(team, from, partner.data(), sign.data(), to); });
        return out;
      },
      any, exact, any, any);
}

template <class T>
void bind_densities(py::module_& m) {
  const py::arg any, exact = py::arg().noconvert();
  m.def(
      "density_matrix",
      [](const Team& team, const Array<Word>& array, const Exact<T>& bra, const Array<T>& ket,
         int nspinor, int removed, double memory) {
        const Determinants space = view_space(array, nspinor);
        const std::size_t count = columns(bra, space.size),
                          dimension = removed == 1 ? nspinor : pair_index(0, nspinor);
        require(columns(ket, space.size) == count && (removed == 1 || removed == 2),
                "no such density matrix");
        std::vector<T> sums(dimension * dimension);
        without_gil([&] {
          density_matrix(team, space, bra.data(), ket.data(), count, removed, dimension, memory,
                         sums.data());
        });
        return to_array(std::move(sums)).reshape({dimension, dimension});
      },
      any, any, exact, any, any, any, any);
  m.def(
      "apply_one_body",
      [](const Team& team, const Array<Word>& array, const Exact<T>& coefficients,
         const Array<T>& matrix) {
        const int nspinor =
            static_cast<int>(columns(matrix, matrix.ndim() == 2 ? matrix.shape(1) : 0));
        const Determinants space = view_space(array, nspinor);
        const std::size_t count = columns(coefficients, space.size);
        auto image = without_gil([&] {
          return apply_one_body(team, space, coefficients.data(), count, matrix.data(), nspinor);
        });
        return py::make_tuple(to_array(std::move(image.determinants), space.nword),
                              to_array(std::move(image.coefficients), count));
      },
      any, any, exact, any);
}

template <class T>
void bind_coupling(py::module_& m, const char* suffix) {
  py::class_<Coupling<T>>(m, (std::string("Coupling") + suffix).c_str(), py::module_local())
      .def(py::init(
          [](const py::list& tables, const py::object& kinds, const Array<std::int64_t>& members) {
            std::vector<CouplingTable<T>> converted;
            for (const auto& item : tables) {
              const auto table = item.cast<Array<T>>();
              const std::size_t rows = table.shape(0);
              converted.push_back({rows, columns(table, rows), to_vector<T>(table)});
            }
            Coupling<T> coupling(std::move(converted), to_vector<std::int32_t>(kinds),
                                 to_vector<std::int64_t>(members));
            require(static_cast<std::size_t>(members.size()) == coupling.determinants() &&
                        all_below(members, members.size()),
                    "the tables do not cover the space");
            return coupling;
          }))
      .def("expand",
           [](const Coupling<T>& coupling, const Team& team, const Array<double>& in) {
             const std::size_t count = view_vectors(in, coupling.functions()).count;
             Exact<T> out({count, coupling.determinants()});
             T* to = out.mutable_data();
             without_gil([&] { coupling.expand(team, in.data(), to, count); });
             return out;
           })
      .def("contract", [](const Coupling<T>& coupling, const Team& team, const Array<T>& in) {
        const std::size_t count = view_vectors(in, coupling.determinants()).count;
        std::vector<double> out(count * coupling.functions());
        without_gil([&] { coupling.contract(team, in.data(), out.data(), count); });
        return to_array(std::move(out)).reshape({count, coupling.functions()});
      });
}

}  // namespace

template <class T>
void bind_algebra(py::module_& m, const char* suffix) {
  bind_vectors<T>(m);
  bind_densities<T>(m);
  bind_coupling<T>(m, suffix);
}

template void bind_algebra<double>(py::module_&, const char*);
template void bind_algebra<Complex>(py::module_&, const char*);

}  // namespace icipt2
