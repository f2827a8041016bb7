#include "simd/dispatch.hpp"

#include <cstdlib>
#include <stdexcept>
#include <string>
#include <xsimd/xsimd.hpp>

namespace umc {

#ifdef UMC_X86
extern const Kernels kernels_sse2, kernels_avx2, kernels_avx512;

std::vector<const Kernels*> available_kernels() {
    const auto cpu = xsimd::available_architectures();
    std::vector<const Kernels*> tables;
    if (cpu.avx512dq != 0) tables.push_back(&kernels_avx512);
    if (cpu.fma3_avx2 != 0) tables.push_back(&kernels_avx2);
    tables.push_back(&kernels_sse2);
    return tables;
}
#else
extern const Kernels kernels_neon;

std::vector<const Kernels*> available_kernels() { return {&kernels_neon}; }
#endif

namespace {

const Kernels& choose_kernels() {
    const auto tables = available_kernels();
    // NOLINTNEXTLINE(concurrency-mt-unsafe): read once, at import
    const char* wanted = std::getenv("UNBIASEDMC_SIMD");
    if (wanted == nullptr || *wanted == '\0') return *tables.front();
    std::string names;
    for (const Kernels* table : tables) {
        if (std::string(wanted) == table->name) return *table;
        names += std::string(names.empty() ? "" : ", ") + table->name;
    }
    throw std::invalid_argument("UNBIASEDMC_SIMD=" + std::string(wanted) +
                                " is not available on this processor; choose from " + names);
}

}  // namespace

const Kernels& kernels() {
    static const Kernels& chosen = choose_kernels();
    return chosen;
}

}  // namespace umc
