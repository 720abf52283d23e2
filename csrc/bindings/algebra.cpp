// Bindings for what acts on wave functions without a Hamiltonian.
#include <string>

#include "bindings/arrays.hpp"
#include "rdm/density.hpp"
#include "rdm/image_overlaps.hpp"
#include "rdm/one_body.hpp"
#include "selection/magnitudes.hpp"
#include "space/coupling.hpp"

namespace icipt2 {
namespace {

template <class T>
std::size_t length(const Rows<T>& vectors) {
  require(vectors.ndim() == 2, "vectors must be the rows of a matrix");
  return vectors.shape(1);
}

// The overload is chosen by the dtype of the arguments marked noconvert.
template <class T>
void bind_vectors(py::module_& m) {
  const py::arg any, exact = py::arg().noconvert();
  m.def(
      "overlaps",
      [](const Team& team, const Rows<T>& bra, const Rows<T>& ket) {
        const auto left = view_vectors(bra, length(bra)), right = view_vectors(ket, left.size);
        return to_array(without_gil([&] { return overlaps(team, left, right); }))
            .reshape({left.count, right.count});
      },
      any, exact, exact);
  m.def(
      "combine",
      [](const Team& team, const Array<T>& weights, const Rows<T>& in, Rows<T> out) {
        const auto from = view_vectors(in, length(in));
        const auto to = view_output(out, view_vectors(weights, from.count).count, from.size);
        without_gil([&] { combine(team, weights.data(), from, to); });
      },
      any, any, exact, exact);
  m.def(
      "first_order",
      [](const Team& team, const Rows<T>& states, const Rows<T>& products,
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
      [](const Team& team, const Rows<T>& in, const Array<std::int64_t>& partner,
         const Array<double>& sign, Rows<T> out) {
        const auto from = view_vectors(in, sign.size());
        require(partner.size() == sign.size() && all_within(team, partner, 0, from.size),
                "the space is not closed under time reversal");
        const auto to = view_output(out, from.count, from.size);
        without_gil([&] { time_reverse(team, from, partner.data(), sign.data(), to); });
      },
      any, exact, any, any, exact);
  m.def(
      "take",
      [](const Team& team, const Rows<T>& in, const Array<std::int64_t>& places) {
        const auto from = view_vectors(in, length(in));
        require(all_within(team, places, -1, from.size), "a place lies outside the vectors");
        return fill_vectors<T>(from.count, places.size(),
                               [&](auto out) { take(team, from, places.data(), out); });
      },
      any, exact, any);
  m.def(
      "add_at",
      [](const Team& team, const Rows<T>& in, const Array<std::int64_t>& places, Rows<T> out) {
        const auto from = view_vectors(in, places.size());
        const auto to = view_output(out, from.count, length(out));
        require(all_within(team, places, -1, to.size), "a place lies outside the vectors");
        without_gil([&] { add_at(team, from, places.data(), to); });
      },
      any, exact, any, exact);
  m.def(
      "magnitudes",
      [](const Team& team, const Array<Word>& array, const Rows<T>& in, const Array<bool>& together,
         bool mirrored, bool largest) {
        const Determinants space = view_space(array);
        const auto vectors = view_vectors(in, space.size);
        require(vectors.count && columns(together, vectors.count) == vectors.count,
                "the roots do not fit");
        return to_array(without_gil([&] {
                          return magnitudes(team, space, vectors, together.data(), mirrored,
                                            largest);
                        }),
                        largest ? 0 : vectors.count);
      },
      any, any, exact, any, any, any);
}

template <class T>
void bind_densities(py::module_& m) {
  const py::arg any, exact = py::arg().noconvert();
  m.def(
      "density_matrix",
      [](const Team& team, const Array<Word>& array, const Exact<T>& bra, const Array<T>& ket,
         int nspinor, int removed, double memory) {
        const Determinants space = view_space(team, array, nspinor);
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
        const int nspinor = square_size(matrix);
        const Determinants space = view_space(team, array, nspinor);
        const std::size_t count = columns(coefficients, space.size);
        auto image = without_gil([&] {
          return apply_one_body(team, space, coefficients.data(), count, matrix.data(), nspinor);
        });
        return py::make_tuple(to_array(std::move(image.determinants), space.nword),
                              to_array(std::move(image.coefficients), count));
      },
      any, any, exact, any);
  m.def(
      "image_overlaps",
      [](const Team& team, const Array<Word>& array, const Exact<T>& coefficients,
         const Array<T>& matrix, double memory) {
        const int nspinor = square_size(matrix);
        const Determinants space = view_space(team, array, nspinor);
        const std::size_t count = columns(coefficients, space.size);
        const ImageOverlaps<T> overlaps(space, coefficients.data(), count, matrix.data(), nspinor);
        return to_array(without_gil([&] { return overlaps(team, memory); }))
            .reshape({count, count});
      },
      any, any, exact, any, any);
}

template <class T>
void bind_coupling(py::module_& m, const char* suffix) {
  py::class_<Coupling<T>>(m, (std::string("Coupling") + suffix).c_str(), py::module_local())
      .def(py::init([](const Team& team, const Array<Word>& array, const py::list& tables,
                       bool whole) {
        const Determinants space = view_space(array);
        std::vector<CouplingTable<T>> converted;
        for (const auto& item : tables) {
          const auto table = item.cast<Array<T>>();
          const std::size_t rows = table.shape(0);
          converted.push_back({rows, columns(table, rows), to_vector<T>(table)});
        }
        return without_gil([&] { return Coupling<T>(team, space, std::move(converted), whole); });
      }))
      .def_property_readonly("functions", &Coupling<T>::functions)
      .def("expand",
           [](const Coupling<T>& coupling, const Team& team, const Array<double>& vectors) {
             const auto in = view_vectors(vectors, coupling.functions());
             return fill_vectors<T>(in.count, coupling.determinants(),
                                    [&](auto out) { coupling.expand(team, in, out); });
           })
      .def("contract",
           [](const Coupling<T>& coupling, const Team& team, const Array<T>& vectors,
              double factor) {
             const auto in = view_vectors(vectors, coupling.determinants());
             return fill_vectors<double>(in.count, coupling.functions(), [&](auto out) {
               coupling.contract(team, factor, in, out);
             });
           })
      .def("average", [](const Coupling<T>& coupling, const Team& team, const Array<double>& in) {
        require(static_cast<std::size_t>(in.size()) == coupling.determinants(),
                "the numbers do not fit the space");
        Buffer<double> out(coupling.functions());
        without_gil([&] { coupling.average(team, in.data(), out.data()); });
        return to_array(std::move(out));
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
