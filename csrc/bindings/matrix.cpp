// Bindings for the Hamiltonian inside the variational space.
#include "ici/matrix.hpp"

#include <string>

#include "bindings/arrays.hpp"

namespace icipt2 {

template <class T>
void bind_matrix(py::module_& m, const char* suffix) {
  py::class_<Matrix<T>>(m, (std::string("Matrix") + suffix).c_str(), py::module_local())
      .def(py::init([](const Team& team, const Hamiltonian<T>& h, const Exact<Word>& array,
                       bool mirrored, double memory) {
             const Determinants space = view_space(team, array, h.nspinor());
             return without_gil(
                 [&] { return std::make_unique<Matrix<T>>(team, h, space, mirrored, memory); });
           }),
           py::arg(), py::arg(), py::arg().noconvert(), py::arg(), py::arg(),
           py::keep_alive<1, 3>(), py::keep_alive<1, 4>())
      .def_property_readonly("bytes", &Matrix<T>::bytes)
      .def_property_readonly("applied", &Matrix<T>::applied)
      .def("held",
           [](const Matrix<T>& matrix, const Team& team) {
             Buffer<std::int64_t> places(matrix.held().size());
             matrix.held().for_each(team, [&](std::size_t k, std::size_t at) { places[at] = k; });
             return to_array(std::move(places));
           })
      .def("apply", [](Matrix<T>& matrix, const Team& team, const Array<T>& vectors,
                       const py::object& part) {
        const auto places =
            part.is_none() ? Array<std::int64_t>(0) : part.cast<Array<std::int64_t>>();
        const auto in =
            view_vectors(vectors, part.is_none() ? matrix.held().size() : places.size());
        require(all_within(team, places, 0, matrix.size()),
                "a determinant lies outside the matrix");
        const std::int64_t* chosen = part.is_none() ? nullptr : places.data();
        return fill_vectors<T>(in.count, in.size,
                               [&](auto out) { matrix.apply(team, chosen, in, out); });
      });
}

template void bind_matrix<double>(py::module_&, const char*);
template void bind_matrix<Complex>(py::module_&, const char*);

}  // namespace icipt2
