% Weighted least squares on each scan, as a program that gridloop scores. See docs/plugins.md.
% It minimises sum(((z - h(x)) ./ sigma) .^ 2) over x = [angles; magnitudes] by Gauss-Newton.
% The Jacobian is dense and taken by differences, which suits grids of up to about 100 buses.

function wls()
  net = receive();
  n = numel(net.buses.number);
  x = [net.buses.va; ones(n, 1)];
  free = true(2 * n, 1);
  if ~any(ismember(net.meters.kind, {'va', 'ia'}))
    free(net.buses.type == 3) = false;  % angles count from the reference bus
  end
  [at, Y] = meter_model(net);
  send(struct('ready', true));

  while true
    scan = receive();
    if isempty(scan), return; end
    if isfield(scan, 'closed')
      net.branches.closed = scan.closed;
      net.branches.tap = scan.tap;
      [at, Y] = meter_model(net);
    end
    residuals = @(x) weighted_residuals(scan.values, x, net.meters, at, Y);
    [found, sigma] = gauss_newton(residuals, x, free);
    if isempty(found)
      send(struct('no_estimate', 'unobservable'));
    else
      x = found;
      send(struct('va', x(1:n), 'vm', x(n + 1:end), ...
                  'sigma_va', sigma(1:n), 'sigma_vm', sigma(n + 1:end)));
    end
  end
end

% Empty if the readings do not determine the state.
function [x, sigma] = gauss_newton(residuals, x, free)
  steps = 1e-7 * full(eye(numel(x)));
  sigma = zeros(size(x));
  for iteration = 1:20
    r = residuals(x);
    H = (r - residuals(x + steps(:, free))) / 1e-7;
    if rcond(H' * H) < 1e-12, break; end
    covariance = inv(H' * H);
    change = covariance * (H' * r);
    x(free) = x(free) + change;
    sigma(free) = sqrt(diag(covariance));
    if norm(change, inf) < 1e-7, return; end
  end
  x = [];
end

% Meter k stands at the bus at(k), and its current is Y(k, :) * v.
function [at, Y] = meter_model(net)
  [buses, branches, meters] = deal(net.buses, net.branches, net.meters);
  part = @(table, name) complex(table.([name '_re']), table.([name '_im']));
  unit = speye(numel(buses.number));
  [~, f] = ismember(branches.from_bus, buses.number);
  [~, t] = ismember(branches.to_bus, buses.number);
  [~, at] = ismember(meters.bus, buses.number);
  on = branches.closed & buses.type(f) ~= 4 & buses.type(t) ~= 4;
  series = on ./ (part(branches, 'impedance') + ~on);
  y_self = series + on .* part(branches, 'charging') / 2;
  ratio = branches.tap .* exp(1i * branches.shift);
  Yf = diag(y_self ./ branches.tap .^ 2 + on .* part(branches, 'from_shunt')) * unit(f, :) ...
       - diag(series ./ conj(ratio)) * unit(t, :);
  Yt = diag(y_self + on .* part(branches, 'to_shunt')) * unit(t, :) ...
       - diag(series ./ ratio) * unit(f, :);
  Ybus = unit(f, :)' * Yf + unit(t, :)' * Yt + diag(part(buses, 'shunt')) * unit;
  [from, to] = deal(strcmp(meters.side, 'from'), strcmp(meters.side, 'to'));
  Y = Ybus(at, :);
  Y(from, :) = Yf(meters.branch(from), :);
  Y(to, :) = Yt(meters.branch(to), :);
end

% (z - h(x)) ./ sigma for each column of x, and 0 for a missing reading.
function r = weighted_residuals(z, x, meters, at, Y)
  n = size(x, 1) / 2;
  v = x(n + 1:end, :) .* exp(1i * x(1:n, :));
  [u, i] = deal(v(at, :), Y * v);
  s = u .* conj(i);
  h = struct('p', real(s), 'q', imag(s), 'vm', abs(u), 'vm2', abs(u) .^ 2, ...
             'va', angle(u), 'im', abs(i), 'ia', angle(i));
  r = zeros(size(u));
  for kind = unique(meters.kind)'
    rows = strcmp(meters.kind, kind{1}) & ~isnan(z);
    r(rows, :) = z(rows) - h.(kind{1})(rows, :);
  end
  angles = ismember(meters.kind, {'va', 'ia'});
  r(angles, :) = mod(r(angles, :) + pi, 2 * pi) - pi;
  r = r ./ meters.sigma;
end

% Empty at the end of the input. Octave's fgetl(stdin) would wait for the line after this one.
function message = receive()
  try
    line = input('', 's');
  catch
    line = '';
  end
  message = [];
  if ~isempty(line), message = jsondecode(line); end
end

function send(message)
  disp(jsonencode(message));
  fflush(stdout);
end
