function own_settings(parameters_file, result_file)
% MR with single-antenna APs, on 30 drops of its own. own_settings.toml names its five settings.
s = load(parameters_file);
L = 50; K = 20; drops = 30; pilots = double(s.pilots);
rand('state', 1); randn('state', 1);  % the same drops in every trial
se_ul = zeros(drops, K); se_dl = zeros(drops, K);
for d = 1:drops
    ground_m = abs(500 * (rand(L, 2) * [1; 1i] - (rand(K, 2) * [1; 1i]).'));
    snr = 10 .^ ((94 - 30.5 - 36.7 * log10(hypot(ground_m, 10)) + 4 * randn(L, K)) / 10);  % per mW
    pilot = mod(0:K - 1, pilots) + 1;
    if strcmp(s.assignment, 'greedy')
        for k = pilots + 1:K
            [~, ap] = max(snr(:, k));
            [~, pilot(k)] = min(accumarray(pilot(1:k - 1)', snr(ap, 1:k - 1)'));
        end
    end
    shared = pilot' == pilot;
    known = pilots * s.pilot_mw * snr .^ 2 ./ (pilots * s.pilot_mw * snr * shared + 1);
    others = shared - eye(K);

    p = sum(snr, 1)' .^ s.ul_power_law;
    p = 100 * p / max(p);
    coherent = ((known ./ snr)' * snr) .^ 2 .* others;
    uplink = p .* sum(known, 1)' .^ 2 ./ (coherent * p + known' * (snr * p + 1));

    q = snr .^ s.dl_power_law;
    q = 200 * q ./ sum(q, 2);
    amplitude = sqrt(known)' * sqrt(q);
    downlink = diag(amplitude) .^ 2 ./ (sum(amplitude .^ 2 .* others, 2) + snr' * sum(q, 2) + 1);

    se_ul(d, :) = (1 - pilots / 200) / 2 * log2(1 + uplink);
    se_dl(d, :) = (1 - pilots / 200) / 2 * log2(1 + downlink);
end
save(result_file, 'se_ul', 'se_dl', '-v7');
end
