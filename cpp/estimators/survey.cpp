#include "estimators/survey.hpp"

#include "estimators/units.hpp"
#include "simd/buffer.hpp"

namespace umc {
namespace {

class Surveyor {
  public:
    Surveyor(const Scheme& scheme, const Cancel& cancel)
        : scheme_(scheme),
          sampler_(scheme.sampler(cancel)),
          outputs_(scheme.outputs()),
          stride_(scheme.stride()),
          remainder_(outputs_ * stride_),
          gap_(outputs_ * stride_) {}

    Survey run(std::span<const Level> levels, std::size_t count, Stream stream) {
        Survey survey;
        for (std::size_t done = 0; done < count; done += count_) {
            count_ = std::min(scheme_.block_on(levels.back()), count - done);
            sampler_->simulate(levels, count_, stream, nullptr);
            add_block(levels, survey);
        }
        return survey;
    }

  private:
    void add_block(std::span<const Level> levels, Survey& survey) {
        double *remainder = remainder_.data(), *gap = gap_.data();
        for (std::size_t i = levels.size(); i-- > 0;) {
            const bool finest = i + 1 == levels.size();
            const double* value = sampler_->value(i);
            record(survey.values, levels[i], value);
            if (!finest) {
                combine(gap, gap, -1, value);
                record(survey.gaps, levels[i + 1], gap);
            }
            const double* term = i == 0 ? value : sampler_->difference(i);
            if (i > 0) record(survey.differences, levels[i], term);
            combine(gap, value, -1, term);
            combine(remainder, term, finest ? 0 : 1, finest ? term : remainder);
            record(survey.remainders, levels[i], remainder);
        }
    }

    // out = x + b y
    void combine(double* out, const double* x, double b, const double* y) const {
        for (std::size_t row = 0; row < outputs_ * stride_; row += stride_) {
            kernels().combine(out + row, 1, x + row, b, y + row, count_);
        }
    }

    void record(MomentTable& table, Level level, const double* rows) const {
        for (std::size_t output = 0; output < outputs_; ++output) {
            table.add(level, output, checked_moments(rows + output * stride_, count_, level));
        }
    }

    const Scheme& scheme_;
    std::unique_ptr<Sampler> sampler_;
    std::size_t outputs_, stride_, count_ = 0;
    Buffer remainder_, gap_;
};

void require_values(const Survey& survey) {
    if (survey.values.rows().empty()) throw std::invalid_argument("the survey is empty");
}

}  // namespace

std::vector<Survey> run_probes(const Scheme& scheme, const std::vector<Probe>& probes, Key key,
                               std::uint64_t round, const Threads& threads) {
    struct Unit {
        std::size_t probe;
        std::int64_t first, count;
    };
    std::vector<Unit> units;
    for (std::size_t i = 0; i < probes.size(); ++i) {
        if (probes[i].levels.empty() || !(probes[i].cost > 0)) {
            throw std::invalid_argument("a probe needs levels and a positive cost");
        }
        const std::int64_t most = draws_per_unit(probes[i].cost, scheme.block());
        for (std::int64_t first = 0; first < probes[i].count; first += most) {
            units.push_back({i, first, std::min(most, probes[i].count - first)});
        }
    }
    std::vector<Survey> parts(units.size());
    for_each_unit(units.size(), threads, [&](const Cancel& cancel) -> UnitRunner {
        return [&, surveyor = std::make_shared<Surveyor>(scheme, cancel)](std::size_t i) {
            const Unit& unit = units[i];
            parts[i] = surveyor->run(
                probes[unit.probe].levels, static_cast<std::size_t>(unit.count),
                Stream(key, round, unit.probe, static_cast<std::uint64_t>(unit.first)));
        };
    });
    std::vector<Survey> surveys(probes.size());
    for (std::size_t i = 0; i < units.size(); ++i) {
        Survey& survey = surveys[units[i].probe];
        survey.values.merge(parts[i].values);
        survey.differences.merge(parts[i].differences);
        survey.remainders.merge(parts[i].remainders);
        survey.gaps.merge(parts[i].gaps);
    }
    return surveys;
}

std::vector<double> eta_bar(const Survey& survey, std::size_t output) {
    require_values(survey);
    std::vector<double> eta;
    for (const auto& [level, row] : survey.remainders.rows()) {
        const Moments& rest = row.at(output);
        eta.push_back(eta.empty() ? rest.variance() : rest.squares() / rest.size());
    }
    eta.push_back(0);
    return eta;
}

std::vector<double> eta_tilde(const Survey& survey, std::size_t output) {
    require_values(survey);
    const auto& differences = survey.differences.rows();
    std::vector<double> eta(differences.size() + 2);
    double bias = 0, variances = 0;
    std::size_t i = differences.size();
    for (auto row = differences.rbegin(); row != differences.rend(); ++row, --i) {
        bias += row->second.at(output).mean;
        variances += row->second.at(output).variance();
        eta[i] = bias * bias + variances;
    }
    eta[0] = variances + survey.values.first().at(output).variance();
    return eta;
}

}  // namespace umc
